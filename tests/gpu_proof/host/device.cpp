// The emulated device: a program that carries out the requests of emulator.py.
//
// It first prints one line with the name and the types of the parameters of each kernel. Then it reads requests from
// standard input. Each is a list of 64-bit words, which begins with the kind of request and two operands:
//
//   ALLOCATE  size, 0                       replies with the address
//   FREE      address, 0
//   WRITE     address, size, the bytes
//   READ      address, size                 replies with the bytes
//   LAUNCH    kernel, number of arguments, blocks, threads, bytes of shared memory, seed, the arguments
//                                           replies with the number of barriers, and the three counts of counting.cpp
//
// The build defines KERNELS as the path of the unmodified CUDA source, and KERNEL_LIST as the list of its entry points.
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

// These two are defined by counting.cpp, and are null in every build but the one that counts memory traffic.
extern "C" void register_allocation(void* start, u64 bytes) __attribute__((weak));
extern "C" void take_counts(u64* counts) __attribute__((weak));

namespace {
u64 receive() {
    u64 value;
    if (std::fread(&value, 8, 1, stdin) != 1) std::_Exit(0);
    return value;
}

void send(u64 value) { std::fwrite(&value, 8, 1, stdout); }

// Return NumPy's name for a type, such as "u4". A pointer gets a star in front, and a struct is "V" and its size.
template <class T>
std::string numpy_name() {
    if constexpr (std::is_pointer_v<T>) return "*" + numpy_name<std::remove_cv_t<std::remove_pointer_t<T>>>();
    const std::string size = std::to_string(sizeof(T));
    if (std::is_class_v<T>) return "V" + size;
    if (std::is_floating_point_v<T>) return "f" + size;
    return (std::is_signed_v<T> ? "i" : "u") + size;
}

struct Kernel {
    std::string description;
    void (*run)(void*);
};

// Return a kernel's description, and a function that calls it with an array of 64-bit words as its arguments.
template <auto function, class... Parameters>
Kernel describe(const char* name, void (*)(Parameters...)) {
    auto run = [](void* data) {
        const u64* word = (const u64*)data;
        std::apply(function, std::tuple<Parameters...>{(Parameters)*word++...});
    };
    return {(name + ... + (" " + numpy_name<Parameters>())), run};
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
            std::memset(start, 0xA5, first);  // as on a GPU, new memory holds arbitrary values
            if (register_allocation) register_allocation(start, first);
            send((u64)start);
        } else if (request == FREE) {
            if (register_allocation) register_allocation((void*)first, 0);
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
