// The FFT route of a correlation: pack, cuFFT forward, filter, cuFFT inverse, unpack.
//
// `series` is (pixels, pairs of phases, length) complex numbers. Two phases of one pixel are the
// real and the imaginary part, which real taps keep apart. Two pixels never share a transform, so
// a NaN or a much brighter neighbour cannot leak.

// What one thread moves: whole memory sectors, although neighbouring pixels lie far apart.
struct alignas(16) Run {
    float parts[FFT_RUN][2];
};

// A task is one run of one pair. `sources` is as for `correlate`, in groups of FFT_RUN.
template <typename Sample>
__global__ void pack_series(const Sample* __restrict__ frames, Index pitch, Index pixels,
                            const Sample* __restrict__ offsets,
                            const float* __restrict__ remainders,
                            const int* __restrict__ sources, Index folds, Index length,
                            Index phases, float* __restrict__ series) {
    const Index runs = length / FFT_RUN, tasks = groups_of(phases, 2) * runs;
    const auto [pixel, task] = my_work(tasks);
    if (pixel >= pixels) return;
    Run run;
#pragma unroll
    for (int part = 0; part < 2; ++part) {
        const Index phase = 2 * (task / runs) + part;
        float rows[FFT_RUN] = {};
        if (phase < phases) {
            const Signal<Sample> signal{frames + phase * pitch + pixel, pitch, offsets[pixel],
                                        remainders[pixel]};
            signal.template fold<FFT_RUN>(sources + task % runs * FFT_RUN * folds, folds, rows);
        }
#pragma unroll
        for (int i = 0; i < FFT_RUN; ++i) run.parts[i][part] = rows[i];
    }
    reinterpret_cast<Run*>(series)[pixel * tasks + task] = run;
}

struct alignas(8) Complex {
    float real, imaginary;
};

// Multiplies every spectrum by `gains`. Here threads lie along frequency, and a task is a series.
__global__ void filter_spectra(float* __restrict__ series, Index length, Index count,
                               const float* __restrict__ gains) {
    const auto [frequency, task] = my_work(count);
    if (frequency >= length) return;
    Complex& value = reinterpret_cast<Complex*>(series)[task * length + frequency];
    const Complex a = value, b = reinterpret_cast<const Complex*>(gains)[frequency];
    value = {a.real * b.real - a.imaginary * b.imaginary,
             a.real * b.imaginary + a.imaginary * b.real};
}

// A task is one run of lags of one pair.
__global__ void unpack_series(const float* __restrict__ series, Index length, Index pixels,
                              Index lags, Index phases, const float* __restrict__ corrections,
                              const float* __restrict__ terms, Index has_trend,
                              float* __restrict__ out, Index out_pitch) {
    const Index pairs = groups_of(phases, 2), runs = groups_of(lags, FFT_RUN);
    const auto [pixel, task] = my_work(pairs * runs);
    if (pixel >= pixels) return;
    const Index pair = task / runs, first_lag = task % runs * FFT_RUN;
    const Index first = (pixel * pairs + pair) * length + first_lag;
    const Run run = reinterpret_cast<const Run*>(series)[first / FFT_RUN];
    const Response response(out, out_pitch, corrections, terms, has_trend, pixels, pixel);
#pragma unroll
    for (int i = 0; i < FFT_RUN; ++i) {
#pragma unroll
        for (int part = 0; part < 2; ++part) {
            const Index lag = first_lag + i, phase = 2 * pair + part;
            if (lag < lags && phase < phases) {
                response.write(lag * phases + phase, run.parts[i][part]);
            }
        }
    }
}
