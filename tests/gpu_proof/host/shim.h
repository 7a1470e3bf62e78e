// What the kernels use of CUDA, for g++. Each CUDA thread is a fiber of runtime.cpp.
#pragma once
#include <cstddef>

#define __global__
#define __device__
#define __shared__
#define __forceinline__ inline
#define __launch_bounds__(...)

struct Dim { unsigned x; };

namespace host {
unsigned thread_index();
unsigned block_index();
unsigned block_size();
void block_barrier(int line);
void warp_barrier(int line);
// Every lane's value. Lanes wait for each other, but no memory is ordered by it, as on a GPU.
unsigned warp_read(unsigned mask, unsigned value, unsigned lane, int line);
unsigned warp_ballot(unsigned mask, bool value, int line);
void maybe_switch();
void run_grid(unsigned blocks, unsigned threads, size_t shared_bytes, unsigned seed, void (*body)(void*), void* data);
extern unsigned long long barriers_passed;
extern char* shared_start;
extern size_t shared_capacity;
}

#define threadIdx (Dim{host::thread_index()})
#define blockIdx (Dim{host::block_index()})
#define blockDim (Dim{host::block_size()})
#define __syncthreads() host::block_barrier(__LINE__)
#define __syncwarp() host::warp_barrier(__LINE__)
#define __ballot_sync(mask, value) host::warp_ballot(mask, value, __LINE__)
#define __shfl_sync(mask, value, lane) host::warp_read(mask, value, lane, __LINE__)
#define __shfl_xor_sync(mask, value, bits) host::warp_read(mask, value, (threadIdx.x % 32) ^ (bits), __LINE__)

inline unsigned min(unsigned a, unsigned b) { return a < b ? a : b; }
inline unsigned max(unsigned a, unsigned b) { return a > b ? a : b; }
inline int min(int a, int b) { return a < b ? a : b; }
inline int max(int a, int b) { return a > b ? a : b; }
inline int __ffs(unsigned x) { return __builtin_ffs(x); }
inline int __popc(unsigned x) { return __builtin_popcount(x); }
inline double __dmul_rn(double a, double b) { return a * b; }
inline double __dadd_rn(double a, double b) { return a + b; }

inline unsigned atomicAdd(unsigned* place, unsigned value) {
    host::maybe_switch();
    return __atomic_fetch_add(place, value, __ATOMIC_RELAXED);
}
inline unsigned long long atomicAdd(unsigned long long* place, unsigned long long value) {
    host::maybe_switch();
    return __atomic_fetch_add(place, value, __ATOMIC_RELAXED);
}
inline unsigned long long atomicExch(unsigned long long* place, unsigned long long value) {
    host::maybe_switch();
    return __atomic_exchange_n(place, value, __ATOMIC_RELAXED);
}
inline unsigned atomicExch(unsigned* place, unsigned value) {
    host::maybe_switch();
    return __atomic_exchange_n(place, value, __ATOMIC_RELAXED);
}
inline unsigned atomicOr(unsigned* place, unsigned value) {
    host::maybe_switch();
    return __atomic_fetch_or(place, value, __ATOMIC_RELAXED);
}
inline unsigned atomicXor(unsigned* place, unsigned value) {
    host::maybe_switch();
    return __atomic_fetch_xor(place, value, __ATOMIC_RELAXED);
}
inline unsigned atomicMax(unsigned* place, unsigned value) {
    host::maybe_switch();
    // Fibers switch only where they ask to, so these two are one step.
    const unsigned old = __atomic_load_n(place, __ATOMIC_RELAXED);
    __atomic_store_n(place, max(old, value), __ATOMIC_RELAXED);
    return old;
}
