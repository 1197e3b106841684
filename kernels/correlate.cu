// The direct route of a correlation. A task is LAG_GROUP lags of one phase.
//
// A window of rows slides through registers: each step loads LAG_GROUP rows and as many taps, and
// does LAG_GROUP squared multiply-adds. `taps` is padded with zeros to `steps` whole groups, and
// `sources`, which is (groups, folds, LAG_GROUP), with -1 to as many groups as the lags and the
// taps have together. It names each row by its first frame.

template <typename Sample>
__global__ void correlate(const Sample* __restrict__ frames, Index pitch, Index pixels,
                          const Sample* __restrict__ offsets, const float* __restrict__ remainders,
                          const int* __restrict__ sources, Index folds,
                          const float* __restrict__ taps, Index steps, Index lags, Index phases,
                          const float* __restrict__ corrections, const float* __restrict__ terms,
                          Index has_trend, float* __restrict__ out, Index out_pitch) {
    const Index groups = groups_of(lags, LAG_GROUP);
    const auto [pixel, task] = my_work(phases * groups);
    if (pixel >= pixels) return;
    const Index phase = task / groups, first_lag = task % groups * LAG_GROUP;
    const Signal<Sample> signal{frames + phase * pitch + pixel, pitch, offsets[pixel],
                                remainders[pixel]};

    float window[2 * LAG_GROUP], totals[LAG_GROUP] = {};
    const int* rows = sources + first_lag * folds;
    signal.template fold<LAG_GROUP>(rows, folds, window);
    for (int step = 0; step < int(steps); ++step) {
        rows += LAG_GROUP * folds;
        signal.template fold<LAG_GROUP>(rows, folds, window + LAG_GROUP);
        const Weights weights = reinterpret_cast<const Weights*>(taps)[step];
#pragma unroll
        for (int lag = 0; lag < LAG_GROUP; ++lag) {
            float sum = 0;  // short sums first: a long code would lose digits in one running sum
#pragma unroll
            for (int tap = 0; tap < LAG_GROUP; ++tap) sum += weights.value[tap] * window[lag + tap];
            totals[lag] += sum;
        }
#pragma unroll
        for (int i = 0; i < LAG_GROUP; ++i) window[i] = window[LAG_GROUP + i];
    }

    const Response response(out, out_pitch, corrections, terms, has_trend, pixels, pixel);
#pragma unroll
    for (int lag = 0; lag < LAG_GROUP; ++lag) {
        if (first_lag + lag < lags) response.write((first_lag + lag) * phases + phase, totals[lag]);
    }
}
