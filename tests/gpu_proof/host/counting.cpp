// Counts the global memory that the kernels touch.
//
// With -fsanitize=thread, the compiler puts a call to ThreadSanitizer's library before every access to memory. This
// file takes the place of that library, and counts the accesses instead.
//
// A GPU transfers memory in sectors of 32 bytes. A sector counts once as read and once as written for each warp, from
// one point at which its lanes wait for each other to the next. No cache is assumed beyond that.
#include <cstddef>
#include <map>
#include <set>
#include <utility>

#include "shim.h"

using u64 = unsigned long long;

namespace {
// The size of each allocation of global memory, by its address.
std::map<char*, u64>& allocations() {
    static std::map<char*, u64> all;
    return all;
}

constexpr u64 SECTOR = 32;

// For each warp, since its lanes last waited for each other: the sectors that it has touched, each with whether it was
// written, and whether any lane has written an age.
std::set<std::pair<u64, bool>> touched[32];
bool wrote_age[32];

// The counts of the current launch. `ages` counts the lanes that wrote ages, and `age_requests` the warps that did.
u64 sectors, age_requests, ages;

// Record one access, if it is to global memory.
// The kernels that advance write only ages in pieces of 2 or 16 bytes. So these writes show how many lanes are working.
void record_access(const volatile void* place, u64 size, bool write) {
    auto allocation = allocations().upper_bound((char*)place);
    if (allocation == allocations().begin()) return;
    --allocation;
    if ((char*)place >= allocation->first + allocation->second) return;
    const unsigned warp = host::thread_index() / 32;
    for (u64 sector = (u64)place / SECTOR; sector <= ((u64)place + size - 1) / SECTOR; ++sector) touched[warp].insert({sector, write});
    if (write && (size == 2 || size == 16)) ++ages, wrote_age[warp] = true;
}
}  // namespace

#define READ(place, size) record_access(place, size, false)
#define WRITE(place, size) record_access(place, size, true)

extern "C" {
// Begin to count the accesses to an allocation, or stop if the size is 0.
void register_allocation(void* start, u64 size) {
    if (size) allocations()[(char*)start] = size;
    else allocations().erase((char*)start);
}

// Add what a warp has done since its lanes last waited for each other to the counts.
void count_requests(unsigned warp) {
    sectors += touched[warp].size();
    age_requests += wrote_age[warp];
    touched[warp].clear(), wrote_age[warp] = false;
}

// Hand out the counts, and reset them.
void take_counts(u64* counts) {
    counts[0] = sectors, counts[1] = ages, counts[2] = age_requests;
    sectors = ages = age_requests = 0;
}

// The rest is the interface of ThreadSanitizer's library.
#define SIZED(size) \
    void __tsan_read##size(void* place) { READ(place, size); } \
    void __tsan_write##size(void* place) { WRITE(place, size); }
SIZED(1) SIZED(2) SIZED(4) SIZED(8) SIZED(16)
void __tsan_read_range(void* place, size_t size) { READ(place, size); }
void __tsan_write_range(void* place, size_t size) { WRITE(place, size); }
void __tsan_init() {}
void __tsan_func_entry(void*) {}
void __tsan_func_exit() {}
void __tsan_vptr_update(void*, void*) {}

unsigned __tsan_atomic32_load(const volatile unsigned* place, int) { return READ(place, 4), *place; }
void __tsan_atomic32_store(unsigned* place, unsigned value, int) { WRITE(place, 4), *place = value; }
unsigned __tsan_atomic32_fetch_add(unsigned* place, unsigned value, int) { return WRITE(place, 4), (*place += value) - value; }
u64 __tsan_atomic64_fetch_add(u64* place, u64 value, int) { return WRITE(place, 8), (*place += value) - value; }
u64 __tsan_atomic64_exchange(u64* place, u64 value, int) { return WRITE(place, 8), std::exchange(*place, value); }
unsigned __tsan_atomic32_exchange(unsigned* place, unsigned value, int) { return WRITE(place, 4), std::exchange(*place, value); }
unsigned __tsan_atomic32_fetch_or(unsigned* place, unsigned value, int) { return WRITE(place, 4), std::exchange(*place, *place | value); }
unsigned __tsan_atomic32_fetch_xor(unsigned* place, unsigned value, int) { return WRITE(place, 4), (*place ^= value) ^ value; }
}
