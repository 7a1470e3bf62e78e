// Sorts the steps of a window into levels. No two steps of a level touch the same site or
// neighbouring ones, and a step's level comes after that of every earlier step that it touches.
// Taking the levels in order is therefore exactly taking the steps in order.
//
// Levels depend on the realization alone, so one block finds them for all of its replicas, and the
// windows of a launch are done side by side. Block b has realization b / windows and window b % windows.

constexpr u32 SCHEDULE_THREADS = 512;
constexpr u32 PLACED = 0xffffffffu;

template <class Index>
__device__ __forceinline__ void schedule(
    u64 first_window, u32 windows, u32 nodes, u32 slots,
    const u64* keys, const u64* node_starts, const u64* quad_starts,
    const u32* rows, const u32* degrees, const Index* neighbours,
    Step* steps, u16* level_ends)
{
    const u32 realization = blockIdx.x / windows, room = min(WINDOW, nodes);
    const Window window = find_window(first_window + blockIdx.x % windows, nodes);
    const Quad<Index>* quads = (const Quad<Index>*)neighbours + quad_starts[realization];
    rows += node_starts[realization];
    degrees += node_starts[realization];
    steps += (u64)blockIdx.x * room;
    level_ends += (u64)blockIdx.x * room;

    // Sites share `slots` (a power of two) claims. Two that collide only wait for each other needlessly.
    u32* claims = (u32*)shared_memory;
    u32* sites = claims + slots;
    u32* placed = sites + room;
    // Each step waits on one slot, at first its site's, and its row is read only when no earlier step claims that.
    u16* awaited = (u16*)(placed + 1);
    for (u32 slot = threadIdx.x; slot < slots; slot += blockDim.x) claims[slot] = 0;
    if (threadIdx.x == 0) *placed = 0;
    for (u32 place = threadIdx.x; place < window.count; place += blockDim.x) {
        sites[place] = site_of(window.first + place, window.sweep, nodes, keys[realization]);
        awaited[place] = (u16)(sites[place] & (slots - 1));
    }
    __syncthreads();

    for (u32 level = 0, done = 0; done < window.count; ++level) {
        // An earlier step has the higher claim, and any claim of this level beats those of the last.
        const u32 top_claim = (level + 2) * WINDOW - 1;
        for (u32 place = threadIdx.x; place < window.count; place += blockDim.x)
            if (sites[place] != PLACED) atomicMax(&claims[sites[place] & (slots - 1)], top_claim - place);
        __syncthreads();

        // Highest for the nearest of the earlier steps, which is likely to be the last of them to be placed.
        auto nearness = [&](u32 node, u32 claim) {
            const u32 slot = node & (slots - 1);
            return claims[slot] > claim ? (WINDOW - (claims[slot] - claim)) << 16 | slot : 0;
        };
        for (u32 base = threadIdx.x / 32 * 32; base < window.count; base += blockDim.x) {
            const u32 place = base + threadIdx.x % 32, claim = top_claim - place;
            const u32 site = place < window.count ? sites[place] : PLACED;
            const bool tried = site != PLACED && claims[awaited[place]] <= claim;
            const u32 row = tried ? rows[site] : 0, degree = tried ? degrees[site] : 0;
            const u32 blocked = over_row<true>(quads, row, degree, claim, nearness);
            if (blocked) awaited[place] = (u16)blocked;
            if (tried && !blocked) {
                steps[atomicAdd(placed, 1u)] = {site, place, row, degree};
                sites[place] = PLACED;
            }
        }
        __syncthreads();

        done = *placed;
        if (threadIdx.x == 0) level_ends[level] = (u16)done;
    }
}

#define SCHEDULE(name, Index)                                                                      \
    extern "C" __global__ void __launch_bounds__(SCHEDULE_THREADS, 2) name(                        \
        u64 first_window, u32 windows, u32 nodes, u32 slots,                                       \
        const u64* keys, const u64* node_starts, const u64* quad_starts,                           \
        const u32* rows, const u32* degrees, const Index* neighbours, Step* steps, u16* level_ends) \
    {                                                                                              \
        schedule(first_window, windows, nodes, slots, keys, node_starts, quad_starts, rows,        \
                 degrees, neighbours, steps, level_ends);                                          \
    }

SCHEDULE(schedule_16, u16)
SCHEDULE(schedule_32, u32)
