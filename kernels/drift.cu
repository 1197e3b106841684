// Takes a warm part's drift off a contiguous response. A task is a frame.

__global__ void subtract_terms(const float* __restrict__ curves,  // (frames, terms)
                               const float* __restrict__ images,  // (terms, pixels)
                               Index terms, Index frames, Index pixels,
                               float* __restrict__ response) {
    const auto [pixel, frame] = my_work(frames);
    if (pixel >= pixels) return;
    float sum = 0;
#pragma unroll 1
    for (Index term = 0; term < terms; ++term) {
        sum += curves[frame * terms + term] * images[term * pixels + pixel];
    }
    response[frame * pixels + pixel] -= sum;
}
