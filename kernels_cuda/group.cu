// The group kernel: a block takes a team of up to 32 replicas of one realization, a lane each, through windows.
// A site's spins are one word and its ages one line, so one read of a row and of its neighbours serves all.
// Several warps share out the steps of each scheduled level. A lone warp takes the steps in order, with no schedule.
// So does one on the complete graph, where each lane's number of up spins stands in for every row.

constexpr u32 GROUP_THREADS = 512;
constexpr u32 YOUNG = 1024;  // entries of the activation in shared memory, where a scattered read costs no sector

struct alignas(16) Team {
    u32 first, count, realization, young_start;
};

// Lane i gets bit i of every lane's word, in some order.
__device__ __forceinline__ u32 transposed(u32 word) {
#pragma unroll
    for (u32 distance = 16, low = 0xffff; distance; distance /= 2, low ^= low << distance) {
        const u32 other = __shfl_xor_sync(WHOLE_WARP, word, distance);
        word = threadIdx.x & distance ? (word & ~low) | (other >> distance & low) : (word & low) | (other & low) << distance;
    }
    return word;
}

template <bool SPINS_IN_SHARED, bool ALONE, bool COMPLETE, class Index>
__device__ __forceinline__ void advance_group(
    u64 first_window, u32 windows, u32 nodes, u32 pairwise,
    const u64* keys, const u64* node_starts, const u64* quad_starts,
    const u32* __restrict__ rows, const u32* __restrict__ degrees, const Index* __restrict__ neighbours,
    const Step* __restrict__ steps, const u16* __restrict__ level_ends,
    const Team* teams, const Replica* replicas, const u32* __restrict__ nu,
    u32* all_spins, u16* ages, u32* ups, u32* oldest, const Table& table, const Log& log, const Looks& looks)
{
    const Team team = teams[blockIdx.x];
    const u32 lane = threadIdx.x % 32, room = min(WINDOW, nodes);
    const bool live = lane < team.count;
    const u32 own = team.first + (live ? lane : 0);
    const Replica replica = replicas[own];
    const u64 key = keys[team.realization];
    const u32 settled_nu = nu[replica.table_start + replica.table_last];
    neighbours += 4 * quad_starts[team.realization];
    ages += (u64)blockIdx.x * nodes * 32 + lane;

    u32* young = (u32*)shared_memory;
    u32* spins = SPINS_IN_SHARED ? young + YOUNG : all_spins + (u64)blockIdx.x * nodes;
    for (u32 entry = threadIdx.x; entry < YOUNG; entry += blockDim.x) young[entry] = nu[team.young_start + entry];
    if (SPINS_IN_SHARED)
        for (u32 node = threadIdx.x; node < nodes; node += blockDim.x) spins[node] = all_spins[(u64)blockIdx.x * nodes + node];
    u32 all_up = COMPLETE ? ups[own] : 0;
    __syncthreads();

    // For each lane's replica, how many of a row are up.
    auto count_up = [&](const Index* row, u32 degree, u32 spin) {
        if (COMPLETE) return all_up - spin;
        u32 up = 0;
        for (u32 first = 0; first < degree; first += 32)
            up += __popc(transposed(first + lane < degree ? spins[row[first + lane]] : 0));
        return up;
    };

    u32 record_age = 0, gained = 0;
    // The steps that the first `count` lanes hold, one after another.
    auto take = [&](const Step held, u32 count, const Window& window) {
        Quad<u32> x = {0, 0, 0, 0};
        u32 eighth = ~0u;
        if (pairwise) {
            x = philox(COARSE + (window.first + held.place) / 2, window.sweep, 0, key);
            if (held.place % 2) x.a = x.c, x.b = x.d;
        }
        for (u32 turn = 0; turn < count; ++turn) {
            const u32 site = __shfl_sync(WHOLE_WARP, held.site, turn), degree = __shfl_sync(WHOLE_WARP, held.degree, turn);
            const u32 step = window.first + __shfl_sync(WHOLE_WARP, held.place, turn);
            const Index* row = neighbours + 4 * (u64)__shfl_sync(WHOLE_WARP, held.row, turn);
            const u32 age = live ? ages[32 * (u64)site] : 0;
            const u32 word = __shfl_sync(WHOLE_WARP, lane ? 0 : spins[site], 0), spin = word >> lane & 1;
            const u32 up = count_up(row, degree, spin);

            u32 coarse;
            if (pairwise) {
                const u32 a = __shfl_sync(WHOLE_WARP, x.a, turn);
                coarse = pairwise_draw(a, __shfl_sync(WHOLE_WARP, x.b, turn), replica.id);
            } else {
                if (eighth != step / 8) x = philox(COARSE + (eighth = step / 8), window.sweep, replica.id, key);
                coarse = (step & 4 ? (step & 2 ? x.d : x.c) : (step & 2 ? x.b : x.a)) >> 16 * (step % 2) & 0xffff;
            }
            const u32 activation = age >= replica.table_last ? settled_nu
                                 : age < replica.young_count ? young[replica.young_start + age]
                                                             : nu[replica.table_start + age];
            const u64 threshold = threshold_of(node_starts[team.realization] + site, spin, up, degree, activation, replica, table);
            const bool flip = live && flips(threshold, coarse, replica, step, window.sweep, key);
            const u32 flipped = __ballot_sync(WHOLE_WARP, flip);
            if (!lane) spins[site] = word ^ flipped;
            if (live) ages[32 * (u64)site] = (u16)(flip ? 0 : min(age + 1, AGE_CAP));
            record_age = max(record_age, age);
            gained += flip ? 1 - 2 * spin : 0;
            if (COMPLETE && flip) all_up += 1 - 2 * spin;
            if (ALONE) __syncwarp();
        }
    };

    for (u32 number = 0; number < windows; ++number) {
        const Window window = find_window(first_window + number, nodes);
        if (ALONE) {
            for (u32 begin = 0; begin < window.count; begin += 32) {
                const u32 site = site_of(window.first + begin + lane, window.sweep, nodes, key);
                const u64 node = node_starts[team.realization] + site;
                take({site, begin + lane, rows[node], degrees[node]}, min(32u, window.count - begin), window);
            }
        } else {
            const u64 start = ((u64)team.realization * windows + number) * room;
            for (u32 level = 0, begin = 0; begin < window.count; ++level) {
                const u32 end = level_ends[start + level], warps = blockDim.x / 32;
                const u32 share = min(32u, (end - begin + warps - 1) / warps);
                for (u32 base = begin + threadIdx.x / 32 * share; base < end; base += warps * share) {
                    const u32 count = min(share, end - base);
                    take(steps[start + base + min(lane, count - 1)], count, window);
                }
                __syncthreads();
                begin = end;
            }
        }
        // The spins that are up are kept count of, since counting them would keep all other warps waiting.
        if (window.first + window.count == nodes) {
            if (gained) atomicAdd(&ups[own], gained);
            gained = 0;
            __syncthreads();
            if (threadIdx.x < team.count) measure(own, ((volatile u32*)ups)[own], nodes, window.sweep, log);
            if (look_is_due(window.sweep, log, looks)) {
                Tally tally = {0, 0};
                for (u32 site = threadIdx.x / 32; site < nodes; site += blockDim.x / 32) {
                    const u64 node = node_starts[team.realization] + site;
                    const u32 degree = degrees[node], spin = spins[site] >> lane & 1;
                    const u32 up = count_up(neighbours + 4 * (u64)rows[node], degree, spin);
                    if (live) tally_agent(tally, node, spin, ages[32 * (u64)site], up, degree, own, replica, nu, table, looks);
                }
                if (live) hand_in(tally, own, looks);
                __syncthreads();
                if (threadIdx.x < team.count) close_look(own, looks);
            }
        }
    }

    if (SPINS_IN_SHARED)
        for (u32 node = threadIdx.x; node < nodes; node += blockDim.x) all_spins[(u64)blockIdx.x * nodes + node] = spins[node];
    if (gained) atomicAdd(&ups[own], gained);
    if (live) atomicMax(&oldest[own], record_age);
}

#define GROUP(name, SPINS_IN_SHARED, ALONE, COMPLETE, Index)                                                 \
    extern "C" __global__ void __launch_bounds__(GROUP_THREADS, 2) name(                                     \
        u64 first_window, u32 windows, u32 nodes, u32 pairwise,                                              \
        const u64* keys, const u64* node_starts, const u64* quad_starts,                                     \
        const u32* rows, const u32* degrees, const Index* neighbours, const Step* steps,                     \
        const u16* level_ends, const Team* teams, const Replica* replicas, const u32* nu,                    \
        u32* spins, u16* ages, u32* ups, u32* oldest,                                                        \
        SHARED_PARAMETERS)                                                                                   \
    {                                                                                                        \
        advance_group<SPINS_IN_SHARED, ALONE, COMPLETE>(                                                     \
            first_window, windows, nodes, pairwise, keys, node_starts, quad_starts, rows, degrees,           \
            neighbours, steps, level_ends, teams, replicas, nu, spins, ages, ups, oldest, SHARED_ARGUMENTS); \
    }

// Spins that fit in shared memory are few enough for 16-bit indices, and so are those that one warp takes.
GROUP(group_16_shared, true, false, false, u16)
GROUP(group_16_global, false, false, false, u16)
GROUP(group_32_global, false, false, false, u32)
GROUP(alone_16_shared, true, true, false, u16)
GROUP(complete_16_global, false, true, true, u16)
