// The one pass: each slab of frames adds to every pixel's statistics and weighted sums.

// The rows of `figures`. From LOW on they are those of backends/statistics.py.
enum Figure { LAST_SUM, LAST_APART, LOW, HIGH, HELD, ENERGY, DISCORD };

// Frames are taken GROUP at a time, and only the last slab may end within a group. A thread also
// reads its right-hand neighbour's samples, from the cache, and so needs nothing of that thread.
template <typename Sample>
__global__ void track_pixels(const Sample* __restrict__ frames, Index pitch, Index pixels,
                             const Sample* __restrict__ offsets, Index first_frame, Index count,
                             float* __restrict__ figures) {
    const Index pixel = my_work(1).pixel;
    if (pixel >= pixels) return;
    const Index beside = pixel + 1 < pixels;
    const Sample offset = offsets[pixel], other_offset = offsets[pixel + beside];
    const float huge = __int_as_float(0x7f800000);  // infinity
    float own[] = {0, 0, huge, -huge, -huge, 0, 0};
    if (first_frame) {
#pragma unroll
        for (int i = 0; i <= DISCORD; ++i) own[i] = figures[i * pixels + pixel];
    }

    const auto add_group = [&](const Sample* first, Index present) {
        float sum = 0, other_sum = 0, least = huge, most = -huge;
#pragma unroll
        for (int i = 0; i < GROUP; ++i) {
            // The last frame stands in for those that a group lacks.
            const Sample* sample = first + smaller(i, present - 1) * pitch;
            sum += difference(*sample, offset);
            other_sum += difference(sample[beside], other_offset);
            least = fminf(least, static_cast<float>(*sample));
            most = fmaxf(most, static_cast<float>(*sample));
        }
        own[LOW] = fminf(own[LOW], least);
        own[HIGH] = fmaxf(own[HIGH], most);
        if (present == GROUP && least == most) own[HELD] = fmaxf(own[HELD], most);
        const float step = sum - own[LAST_SUM], apart = sum - other_sum - own[LAST_APART];
        own[ENERGY] += step * step;
        own[DISCORD] += apart * apart;
        own[LAST_SUM] = sum;
        own[LAST_APART] = sum - other_sum;
    };
    const Sample* group = frames + pixel;
#pragma unroll 2
    for (int left = count / GROUP; left > 0; --left, group += GROUP * pitch) add_group(group, GROUP);
    if (count % GROUP) add_group(group, count % GROUP);
#pragma unroll
    for (int i = 0; i <= DISCORD; ++i) figures[i * pixels + pixel] = own[i];
}

// A task is LAG_GROUP of the sums.
template <typename Sample>
__global__ void add_weighted(const Sample* __restrict__ frames, Index pitch, Index pixels,
                             const Sample* __restrict__ offsets, Index first_frame, Index count,
                             const float* __restrict__ matrix,  // (groups, all_frames, LAG_GROUP)
                             Index all_frames, Index outputs, float* __restrict__ sums) {
    const auto [pixel, group] = my_work(groups_of(outputs, LAG_GROUP));
    if (pixel >= pixels) return;
    const Signal<Sample> signal{frames + pixel, pitch, offsets[pixel], 0};
    const Weights* weights = reinterpret_cast<const Weights*>(matrix) + group * all_frames;
    float totals[LAG_GROUP];
    signal.weigh(weights + first_frame, count, totals);
#pragma unroll
    for (int i = 0; i < LAG_GROUP; ++i) {
        const Index output = group * LAG_GROUP + i;
        if (output >= outputs) break;
        float& sum = sums[output * pixels + pixel];
        sum = first_frame ? sum + totals[i] : totals[i];
    }
}
