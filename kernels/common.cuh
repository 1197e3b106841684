// What every kernel shares. The loader puts this file first and defines BLOCK_PIXELS, LAG_GROUP,
// MOMENT_FRAMES, FFT_RUN and GROUP.
//
// Pixel p of frame t is frames[t * pitch + p]. A thread works on one pixel and its neighbours on
// the next ones, so frames are read and written coalesced. Threads share nothing and never wait
// for each other.

using Index = long long;

struct Work {
    Index pixel;
    Index task;
};

// Neighbouring blocks take the tasks of the same pixels, so that they meet in the L2 cache.
__device__ inline Work my_work(Index tasks) {
    const unsigned count = static_cast<unsigned>(tasks);
    return {Index(blockIdx.x / count) * BLOCK_PIXELS + threadIdx.x, Index(blockIdx.x % count)};
}

__device__ inline Index groups_of(Index count, Index size) { return (count + size - 1) / size; }

__device__ inline Index smaller(Index a, Index b) { return a < b ? a : b; }

// Subtracting before rounding to float keeps a faint signal on a large offset.
template <typename Sample>
__device__ inline float difference(Sample a, Sample b) {
    return static_cast<float>(a - b);
}

template <>
__device__ inline float difference(int a, int b) {
    const unsigned up = unsigned(a) - unsigned(b);  // a - b could overflow
    return a >= b ? static_cast<float>(up) : -static_cast<float>(0u - up);
}

// Both are aligned, so that they are loaded four values at a time.
struct alignas(16) Weights {
    float value[LAG_GROUP];
};

template <int Count>
struct alignas(16) Rows {
    int value[Count];
};

constexpr int ROWS_PER_SUM = 32;  // short sums first, as one running sum would lose digits

// One pixel's samples less its baseline, which is offset + remainder.
template <typename Sample>
struct Signal {
    const Sample* samples;
    Index step;
    Sample offset;
    float remainder;

    __device__ float operator[](Index row) const {
        return difference(samples[row * step], offset) - remainder;
    }

    // sums[i] is the sum of the rows in column i of the (folds, Count) table `sources`, where a
    // negative row stands for zero. A step is under 2 GB, so an address takes one product.
    template <int Count>
    __device__ void fold(const int* sources, int folds, float* sums) const {
        const char* first = reinterpret_cast<const char*>(samples);
        const unsigned step_bytes = step * sizeof(Sample);
        const Rows<Count>* line = reinterpret_cast<const Rows<Count>*>(sources);
#pragma unroll
        for (int i = 0; i < Count; ++i) sums[i] = 0;
#pragma unroll 1
        do {
            const Rows<Count> rows = *line++;
            Sample values[Count];  // all loads first, and without a branch, so that they overlap
#pragma unroll
            for (int i = 0; i < Count; ++i) {
                const unsigned row = rows.value[i] < 0 ? 0 : rows.value[i];
                const auto place = static_cast<unsigned long long>(row) * step_bytes;
                values[i] = *reinterpret_cast<const Sample*>(first + place);
            }
#pragma unroll
            for (int i = 0; i < Count; ++i) {
                const float value = difference(values[i], offset) - remainder;
                if (rows.value[i] >= 0) sums[i] += value;
            }
        } while (--folds);
    }

    // totals[i] is the sum over the first `rows` rows, each times its weights' value i.
    __device__ void weigh(const Weights* weights, int rows, float* totals) const {
        const Sample* sample = samples;
#pragma unroll
        for (int i = 0; i < LAG_GROUP; ++i) totals[i] = 0;
        for (int first = 0; first < rows; first += ROWS_PER_SUM) {
            float sums[LAG_GROUP] = {};
#pragma unroll 4
            for (int left = smaller(ROWS_PER_SUM, rows - first); left > 0; --left, sample += step) {
                const float value = difference(*sample, offset) - remainder;
                const Weights own = *weights++;
#pragma unroll
                for (int i = 0; i < LAG_GROUP; ++i) sums[i] += own.value[i] * value;
            }
#pragma unroll
            for (int i = 0; i < LAG_GROUP; ++i) totals[i] += sums[i];
        }
    }
};

// One pixel's result. Writing a value takes the trend's effect off it.
struct Response {
    float* values;
    Index pitch;
    const float* corrections;  // (frames, 3)
    bool has_trend;
    float terms[3];

    __device__ Response(float* out, Index out_pitch, const float* corrections,
                        const float* all_terms, Index has_trend, Index pixels, Index pixel)
        : values(out + pixel), pitch(out_pitch), corrections(corrections), has_trend(has_trend) {
#pragma unroll
        for (int i = 0; i < 3; ++i) terms[i] = has_trend ? all_terms[i * pixels + pixel] : 0.0f;
    }

    __device__ void write(Index frame, float value) const {
        if (has_trend) {
            const float* weights = corrections + 3 * frame;
            value -= weights[0] * terms[0] + weights[1] * terms[1] + weights[2] * terms[2];
        }
        values[frame * pitch] = value;
    }
};
