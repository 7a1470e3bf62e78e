// Runs a grid block by block, a block's threads as fibers in a shuffled order.
// This file is compiled without sanitizers, and tells them only of the ordering that CUDA promises.
#include <ucontext.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <random>
#include <vector>

#include "shim.h"

extern "C" {
void* __tsan_get_current_fiber() __attribute__((weak));
void* __tsan_create_fiber(unsigned) __attribute__((weak));
void __tsan_switch_to_fiber(void*, unsigned) __attribute__((weak));
void __tsan_acquire(void*) __attribute__((weak));
void __tsan_release(void*) __attribute__((weak));
unsigned __tsan_atomic32_load(const volatile void*, int) __attribute__((weak));
void __asan_poison_memory_region(void*, size_t) __attribute__((weak));
void __asan_unpoison_memory_region(void*, size_t) __attribute__((weak));
// Defined by counting.cpp: a warp's lanes have come together, so its accesses so far are complete.
void count_requests(unsigned warp) __attribute__((weak));
// CUDA's memory model makes a volatile load a relaxed atomic one.
void __tsan_volatile_read4(void* place) { __tsan_atomic32_load(place, __ATOMIC_RELAXED); }
}

namespace host {
unsigned long long barriers_passed;

namespace {
constexpr unsigned MOST_THREADS = 1024, NO_SYNC = 1;
constexpr size_t STACK = 1 << 17;
enum State { READY, IN_WARP, IN_BLOCK, DONE };

struct Fiber {
    ucontext_t context;
    void* resume[5];
    bool started;
    void* sanitizer;
    char* stack;
    State state;
    int line;
    unsigned warp_barriers;
    unsigned offered, received[32];
} fibers[MOST_THREADS];

ucontext_t scheduler;
void* scheduler_resume[5];
void* scheduler_sanitizer;
unsigned current, block, threads;
void (*kernel)(void*);
void* arguments;
std::mt19937 shuffler;
char starting, ending, phases[2], warp_phases[MOST_THREADS / 32][2];

[[noreturn]] void fail(const char* what, int line) {
    std::fprintf(stderr, "shim: %s (line %d)\n", what, line);
    std::_Exit(3);
}

void release(void* token) { if (__tsan_release) __tsan_release(token); }
void acquire(void* token) { if (__tsan_acquire) __tsan_acquire(token); }

// swapcontext makes two system calls each time, but the sanitizers can follow nothing else.
bool plain() { return !__tsan_acquire && !__asan_poison_memory_region; }
__attribute__((noinline)) void jump(void** to) { __builtin_longjmp(to, 1); }

__attribute__((noinline)) void enter(Fiber& fiber) {
    if (!plain()) {
        swapcontext(&scheduler, &fiber.context);
    } else if (!__builtin_setjmp(scheduler_resume)) {
        if (fiber.started) jump(fiber.resume);
        fiber.started = true;
        setcontext(&fiber.context);
    }
}

__attribute__((noinline)) void suspend(State state, int line) {
    fibers[current].state = state;
    fibers[current].line = line;
    if (__tsan_switch_to_fiber) __tsan_switch_to_fiber(scheduler_sanitizer, NO_SYNC);
    if (!plain()) swapcontext(&fibers[current].context, &scheduler);
    else if (!__builtin_setjmp(fibers[current].resume)) jump(scheduler_resume);
}

void live() {
    for (;;) {
        acquire(&starting);
        kernel(arguments);
        release(&ending);
        suspend(DONE, 0);
    }
}

// Whether all of these threads wait in `state`; they must then be at the same line.
bool gathered(unsigned first, unsigned count, State state) {
    for (unsigned t = first; t < first + count; ++t)
        if (fibers[t].state != state) return false;
    for (unsigned t = first; t < first + count; ++t) {
        if (fibers[t].line != fibers[first].line) fail("threads wait at different places", fibers[t].line);
        fibers[t].state = READY;
    }
    return true;
}

void run_block() {
    std::vector<unsigned> ready(threads);
    for (unsigned t = 0; t < threads; ++t) fibers[ready[t] = t].state = READY;
    // Half of the blocks let one warp run as far ahead as it can.
    const bool hasty = shuffler() % 2;
    std::shuffle(ready.begin(), ready.end(), shuffler);
    while (!ready.empty()) {
        if (!hasty) std::swap(ready[shuffler() % ready.size()], ready.back());
        current = ready.back();
        ready.pop_back();
        if (__tsan_switch_to_fiber) __tsan_switch_to_fiber(fibers[current].sanitizer, NO_SYNC);
        enter(fibers[current]);

        const unsigned warp = current / 32 * 32;
        if (fibers[current].state == READY) {
            ready.push_back(current);
        } else if (gathered(warp, 32, IN_WARP)) {
            if (count_requests) count_requests(warp / 32);
            for (unsigned t = warp; t < warp + 32; ++t) {
                for (unsigned lane = 0; lane < 32; ++lane) fibers[t].received[lane] = fibers[warp + lane].offered;
                ready.push_back(t);
            }
        } else if (ready.empty() && gathered(0, threads, IN_BLOCK)) {
            ++barriers_passed;
            for (unsigned w = 0; count_requests && w < threads / 32; ++w) count_requests(w);
            for (unsigned t = 0; t < threads; ++t) ready.push_back(t);
            std::shuffle(ready.begin(), ready.end(), shuffler);
        }
    }
    for (unsigned w = 0; count_requests && w < threads / 32; ++w) count_requests(w);
    for (unsigned t = 0; t < threads; ++t)
        if (fibers[t].state != DONE) fail("deadlock", fibers[t].line);
}

const unsigned* exchange(unsigned mask, unsigned value, int line) {
    if (mask != 0xffffffffu) fail("only whole warps are supported", line);
    fibers[current].offered = value;
    suspend(IN_WARP, line);
    return fibers[current].received;
}
}  // namespace

unsigned thread_index() { return current; }
unsigned block_index() { return block; }
unsigned block_size() { return threads; }
void maybe_switch() { suspend(READY, 0); }

void block_barrier(int line) {
    char* phase = &phases[barriers_passed % 2];  // so that a quick thread's next arrival orders nothing
    release(phase);
    suspend(IN_BLOCK, line);
    acquire(phase);
}

void warp_barrier(int line) {
    char* phase = &warp_phases[current / 32][fibers[current].warp_barriers++ % 2];
    release(phase);
    suspend(IN_WARP, line);
    acquire(phase);
}

unsigned warp_read(unsigned mask, unsigned value, unsigned lane, int line) {
    return exchange(mask, value, line)[lane % 32];
}

unsigned warp_ballot(unsigned mask, bool value, int line) {
    const unsigned* votes = exchange(mask, value, line);
    unsigned bits = 0;
    for (unsigned lane = 0; lane < 32; ++lane) bits |= votes[lane] << lane;
    return bits;
}

void run_grid(unsigned blocks, unsigned size, size_t shared_bytes, unsigned seed, void (*body)(void*), void* data) {
    if (size % 32 || size > MOST_THREADS || shared_bytes > shared_capacity) fail("bad launch", 0);
    threads = size, kernel = body, arguments = data;
    shuffler.seed(seed);
    if (__tsan_get_current_fiber) scheduler_sanitizer = __tsan_get_current_fiber();
    for (Fiber* fiber = fibers; fiber < fibers + threads; ++fiber) {
        if (fiber->stack) continue;
        fiber->stack = (char*)std::malloc(STACK);
        getcontext(&fiber->context);
        fiber->context.uc_stack = {fiber->stack, 0, STACK};
        makecontext(&fiber->context, live, 0);
        fiber->context.uc_stack = {};  // or AddressSanitizer wipes the whole stack's shadow at each switch
        if (__tsan_create_fiber) fiber->sanitizer = __tsan_create_fiber(0);
    }
    if (__asan_poison_memory_region) {
        __asan_poison_memory_region(shared_start, shared_capacity);
        __asan_unpoison_memory_region(shared_start, shared_bytes);
    }
    std::vector<unsigned> order(blocks);
    for (unsigned b = 0; b < blocks; ++b) order[b] = b;
    std::shuffle(order.begin(), order.end(), shuffler);
    for (unsigned b : order) {
        block = b;
        std::memset(shared_start, 0xA5, shared_bytes);  // a block starts on rubbish
        release(&starting);
        run_block();
        acquire(&ending);
    }
}
}  // namespace host
