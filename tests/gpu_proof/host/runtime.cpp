// Runs a launch of a CUDA kernel on the host.
//
// The blocks run one after the other, in a random order. Each thread of a block is a fiber: it has its own stack, and
// runs until it reaches a barrier, an exchange within its warp, or an atomic operation. Then another fiber goes on.
//
// This file is compiled without sanitizers. It tells them only of the ordering between threads that CUDA promises, so
// ThreadSanitizer reports any race that a GPU could have.
#include <ucontext.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <random>
#include <vector>

#include "shim.h"

// These functions are weak symbols, so each is null unless its library is linked in.
extern "C" {
void* __tsan_get_current_fiber() __attribute__((weak));
void* __tsan_create_fiber(unsigned) __attribute__((weak));
void __tsan_switch_to_fiber(void*, unsigned) __attribute__((weak));
void __tsan_acquire(void*) __attribute__((weak));
void __tsan_release(void*) __attribute__((weak));
unsigned __tsan_atomic32_load(const volatile void*, int) __attribute__((weak));
void __asan_poison_memory_region(void*, size_t) __attribute__((weak));
void __asan_unpoison_memory_region(void*, size_t) __attribute__((weak));
// This is defined by counting.cpp. It is called when a warp's lanes have come together, so its accesses are complete.
void count_requests(unsigned warp) __attribute__((weak));
// CUDA's memory model makes a volatile load a relaxed atomic one.
void __tsan_volatile_read4(void* place) { __tsan_atomic32_load(place, __ATOMIC_RELAXED); }
}

namespace host {
unsigned long long barriers_passed;

namespace {
constexpr unsigned MAX_THREADS = 1024;
constexpr unsigned NO_SYNC = 1;  // tells ThreadSanitizer that a switch between fibers orders nothing
constexpr size_t STACK_BYTES = 1 << 17;
enum State { READY, WAITS_FOR_WARP, WAITS_FOR_BLOCK, DONE };

struct Fiber {
    ucontext_t context;
    void* resume[5];  // the buffer of __builtin_setjmp
    bool started;
    void* sanitizer;  // ThreadSanitizer's handle for this fiber
    char* stack;
    State state;
    int line;  // the line of the source at which it waits
    unsigned warp_barriers;  // the number that it has passed
    unsigned offered;  // its value in an exchange within its warp
    unsigned received[32];  // the values of all lanes in that exchange
} fibers[MAX_THREADS];

ucontext_t scheduler;
void* scheduler_resume[5];
void* scheduler_sanitizer;
unsigned current;  // the thread that is running
unsigned block, threads;
void (*kernel)(void*);
void* arguments;
std::mt19937 shuffler;

// Only the addresses of these are used. ThreadSanitizer orders all that comes before release(&token) in one fiber
// before all that comes after acquire(&token) in another.
char starting, ending, phases[2], warp_phases[MAX_THREADS / 32][2];

[[noreturn]] void fail(const char* what, int line) {
    std::fprintf(stderr, "shim: %s (line %d)\n", what, line);
    std::_Exit(3);
}

void release(void* token) { if (__tsan_release) __tsan_release(token); }
void acquire(void* token) { if (__tsan_acquire) __tsan_acquire(token); }

// The sanitizers can follow a switch between fibers only if swapcontext makes it. That costs two system calls each time,
// so a build without them switches by setjmp and longjmp instead.
bool is_unsanitized() { return !__tsan_acquire && !__asan_poison_memory_region; }
__attribute__((noinline)) void jump(void** to) { __builtin_longjmp(to, 1); }

// Run a fiber until it suspends itself.
__attribute__((noinline)) void enter(Fiber& fiber) {
    if (!is_unsanitized()) {
        swapcontext(&scheduler, &fiber.context);
    } else if (!__builtin_setjmp(scheduler_resume)) {
        if (fiber.started) jump(fiber.resume);
        fiber.started = true;
        setcontext(&fiber.context);
    }
}

// Leave the current fiber in this state, and return to the scheduler.
__attribute__((noinline)) void suspend(State state, int line) {
    fibers[current].state = state;
    fibers[current].line = line;
    if (__tsan_switch_to_fiber) __tsan_switch_to_fiber(scheduler_sanitizer, NO_SYNC);
    if (!is_unsanitized()) swapcontext(&fibers[current].context, &scheduler);
    else if (!__builtin_setjmp(fibers[current].resume)) jump(scheduler_resume);
}

// The body of every fiber. It runs the kernel once for each block, and is then reused.
void fiber_main() {
    for (;;) {
        acquire(&starting);
        kernel(arguments);
        release(&ending);
        suspend(DONE, 0);
    }
}

// If all of these threads wait in `state`, make them ready and return true. They must then all be at the same line.
bool wake_if_all_wait(unsigned first, unsigned count, State state) {
    for (unsigned t = first; t < first + count; ++t)
        if (fibers[t].state != state) return false;
    for (unsigned t = first; t < first + count; ++t) {
        if (fibers[t].line != fibers[first].line) fail("threads wait at different places", fibers[t].line);
        fibers[t].state = READY;
    }
    return true;
}

// Run all threads of the current block to their end.
void run_block() {
    std::vector<unsigned> ready(threads);
    for (unsigned t = 0; t < threads; ++t) fibers[ready[t] = t].state = READY;
    // Half of the blocks let one warp run as far ahead as it can. The others choose a random thread at every switch.
    const bool lets_warp_run_ahead = shuffler() % 2;
    std::shuffle(ready.begin(), ready.end(), shuffler);
    while (!ready.empty()) {
        if (!lets_warp_run_ahead) std::swap(ready[shuffler() % ready.size()], ready.back());
        current = ready.back();
        ready.pop_back();
        if (__tsan_switch_to_fiber) __tsan_switch_to_fiber(fibers[current].sanitizer, NO_SYNC);
        enter(fibers[current]);

        const unsigned warp = current / 32 * 32;
        if (fibers[current].state == READY) {
            ready.push_back(current);
        } else if (wake_if_all_wait(warp, 32, WAITS_FOR_WARP)) {
            if (count_requests) count_requests(warp / 32);
            for (unsigned t = warp; t < warp + 32; ++t) {
                for (unsigned lane = 0; lane < 32; ++lane) fibers[t].received[lane] = fibers[warp + lane].offered;
                ready.push_back(t);
            }
        } else if (ready.empty() && wake_if_all_wait(0, threads, WAITS_FOR_BLOCK)) {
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

// Offer a value to the warp, wait for all its lanes, and return their 32 values.
const unsigned* exchange(unsigned mask, unsigned value, int line) {
    if (mask != 0xffffffffu) fail("only whole warps are supported", line);
    fibers[current].offered = value;
    suspend(WAITS_FOR_WARP, line);
    return fibers[current].received;
}
}  // namespace

unsigned thread_index() { return current; }
unsigned block_index() { return block; }
unsigned block_size() { return threads; }
void maybe_switch() { suspend(READY, 0); }

void block_barrier(int line) {
    // Barriers use two tokens in turn, so that a quick thread's arrival at the next barrier orders nothing at this one.
    char* phase = &phases[barriers_passed % 2];
    release(phase);
    suspend(WAITS_FOR_BLOCK, line);
    acquire(phase);
}

void warp_barrier(int line) {
    char* phase = &warp_phases[current / 32][fibers[current].warp_barriers++ % 2];
    release(phase);
    suspend(WAITS_FOR_WARP, line);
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
    if (size % 32 || size > MAX_THREADS || shared_bytes > shared_capacity) fail("bad launch", 0);
    threads = size, kernel = body, arguments = data;
    shuffler.seed(seed);
    if (__tsan_get_current_fiber) scheduler_sanitizer = __tsan_get_current_fiber();
    for (Fiber* fiber = fibers; fiber < fibers + threads; ++fiber) {
        if (fiber->stack) continue;
        fiber->stack = (char*)std::malloc(STACK_BYTES);
        getcontext(&fiber->context);
        fiber->context.uc_stack = {fiber->stack, 0, STACK_BYTES};
        makecontext(&fiber->context, fiber_main, 0);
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
        std::memset(shared_start, 0xA5, shared_bytes);  // as on a GPU, it holds arbitrary values at first
        release(&starting);
        run_block();
        acquire(&ending);
    }
}
}  // namespace host
