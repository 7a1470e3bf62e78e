// Stands in for ThreadSanitizer's library, to count the bytes that kernels load from and store to
// device allocations. The compiler has put a call before every access.
#include <cstddef>
#include <map>

using u64 = unsigned long long;

namespace {
std::map<char*, u64>& allocations() {
    static std::map<char*, u64> all;
    return all;
}
u64 bytes, accesses;

void note(const volatile void* place, u64 size) {
    auto after = allocations().upper_bound((char*)place);
    if (after == allocations().begin()) return;
    --after;
    if ((char*)place < after->first + after->second) bytes += size, ++accesses;
}
}  // namespace

extern "C" {
void count_within(void* start, u64 size) {
    if (size) allocations()[(char*)start] = size;
    else allocations().erase((char*)start);
}

void take_counts(u64* counts) {
    counts[0] = bytes, counts[1] = accesses;
    bytes = accesses = 0;
}

#define SIZED(size) \
    void __tsan_read##size(void* place) { note(place, size); } \
    void __tsan_write##size(void* place) { note(place, size); }
SIZED(1) SIZED(2) SIZED(4) SIZED(8) SIZED(16)
void __tsan_read_range(void* place, size_t size) { note(place, size); }
void __tsan_write_range(void* place, size_t size) { note(place, size); }
void __tsan_init() {}
void __tsan_func_entry(void*) {}
void __tsan_func_exit() {}
void __tsan_vptr_update(void*, void*) {}

unsigned __tsan_atomic32_load(const volatile unsigned* place, int) { return note(place, 4), *place; }
void __tsan_atomic32_store(unsigned* place, unsigned value, int) { note(place, 4), *place = value; }
unsigned __tsan_atomic32_fetch_add(unsigned* place, unsigned value, int) { return note(place, 8), (*place += value) - value; }
unsigned __tsan_atomic32_fetch_xor(unsigned* place, unsigned value, int) { return note(place, 8), (*place ^= value) ^ value; }
}
