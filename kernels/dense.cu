// A dense operator, as lstsq has. A task is LAG_GROUP lags of one phase.

template <typename Sample>
__global__ void multiply_dense(const Sample* __restrict__ frames, Index pitch, Index pixels,
                               const Sample* __restrict__ offsets,
                               const float* __restrict__ remainders,
                               const float* __restrict__ matrix,  // (groups, rows, LAG_GROUP)
                               Index rows, Index lags, Index phases,
                               const float* __restrict__ corrections,
                               const float* __restrict__ terms, Index has_trend,
                               float* __restrict__ out, Index out_pitch) {
    const Index groups = groups_of(lags, LAG_GROUP);
    const auto [pixel, task] = my_work(phases * groups);
    if (pixel >= pixels) return;
    const Index phase = task / groups, group = task % groups;
    const Signal<Sample> signal{frames + phase * pitch + pixel, phases * pitch, offsets[pixel],
                                remainders[pixel]};
    float totals[LAG_GROUP];
    signal.weigh(reinterpret_cast<const Weights*>(matrix) + group * rows, rows, totals);

    const Response response(out, out_pitch, corrections, terms, has_trend, pixels, pixel);
    const Index first_lag = group * LAG_GROUP;
#pragma unroll
    for (int lag = 0; lag < LAG_GROUP; ++lag) {
        if (first_lag + lag < lags) response.write((first_lag + lag) * phases + phase, totals[lag]);
    }
}
