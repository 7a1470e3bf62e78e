// A "device" that obeys requests on standard input. KERNELS is the unmodified CUDA source.
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

#include "shim.h"
#include KERNELS

Quad<u32> shared_memory[1 << 14];
char* host::shared_start = (char*)shared_memory;
size_t host::shared_capacity = sizeof shared_memory;

// Defined by counting.cpp, in the build that counts memory traffic.
extern "C" void count_within(void* start, u64 bytes) __attribute__((weak));
extern "C" void take_counts(u64* counts) __attribute__((weak));

namespace {
u64 receive() {
    u64 value;
    if (std::fread(&value, 8, 1, stdin) != 1) std::_Exit(0);
    return value;
}

void send(u64 value) { std::fwrite(&value, 8, 1, stdout); }

// As NumPy spells a type, after a star for a pointer. A struct is "V" and its size.
template <class T>
std::string spell() {
    if constexpr (std::is_pointer_v<T>) return "*" + spell<std::remove_cv_t<std::remove_pointer_t<T>>>();
    const char* kind = std::is_class_v<T> ? "V" : std::is_floating_point_v<T> ? "f" : std::is_signed_v<T> ? "i" : "u";
    return kind + std::to_string(sizeof(T));
}

struct Kernel {
    std::string description;
    void (*run)(void*);
};

template <auto function, class... Parameters>
Kernel describe(const char* name, void (*)(Parameters...)) {
    auto run = [](void* data) {
        const u64* word = (const u64*)data;
        std::apply(function, std::tuple<Parameters...>{(Parameters)*word++...});
    };
    return {(name + ... + (" " + spell<Parameters>())), run};
}

#define KERNEL(name) describe<name>(#name, name)
const std::vector<Kernel> kernels = {KERNEL_LIST};
}  // namespace

int main() {
    enum { ALLOCATE, FREE, WRITE, READ, LAUNCH };
    for (const Kernel& kernel : kernels) std::printf("%s;", kernel.description.c_str());
    std::printf("\n");
    for (;;) {
        std::fflush(stdout);
        const u64 request = receive(), first = receive(), second = receive();
        if (request == ALLOCATE) {
            void* start = nullptr;
            if (posix_memalign(&start, 256, first)) return 4;
            std::memset(start, 0xA5, first);
            if (count_within) count_within(start, first);
            send((u64)start);
        } else if (request == FREE) {
            if (count_within) count_within((void*)first, 0);
            std::free((void*)first);
        } else if (request == WRITE) {
            if (std::fread((void*)first, 1, second, stdin) != second) return 4;
        } else if (request == READ) {
            std::fwrite((void*)first, 1, second, stdout);
        } else {
            const u64 blocks = receive(), threads = receive(), shared_bytes = receive(), seed = receive();
            std::vector<u64> words(second);
            for (u64& word : words) word = receive();
            u64 counts[4] = {host::barriers_passed};
            host::run_grid(blocks, threads, shared_bytes, seed, kernels[first].run, words.data());
            counts[0] = host::barriers_passed - counts[0];
            if (take_counts) take_counts(counts + 1);
            for (u64 count : counts) send(count);
        }
    }
}
