// Sorts the steps of a window into levels. No two steps of a level touch the same site or
// linked ones, and a step's level comes after that of every earlier step that it touches.
// Taking the levels in order is therefore exactly taking the steps in order.
//
// Levels depend on the realization alone, so one warp finds them for all of its replicas, and the
// windows of a launch are done side by side. Block b has realization b / windows and window b % windows.
//
// Two sites are linked if either hears the other. If the rows do not say that, a graph has a second set of sites and rows
// that do, `linking` sites further on.

// What came before a step on some sites: the first level that is after all of those steps, and which lanes
// of the present 32 steps are on one of the sites.
struct Before {
    u32 level, lanes;
};

__device__ __forceinline__ Before operator+(Before a, Before b) { return {max(a.level, b.level), a.lanes | b.lanes}; }

__device__ __forceinline__ Before from_lane_at(Before own, u32 distance) {
    return {from_lane_at(own.level, distance), from_lane_at(own.lanes, distance)};
}

// Sites share `slots` (a power of two) entries of the first two. Two that collide only wait for each other needlessly.
struct Board {
    u32 slots;
    u32* lanes;  // all 0, except during 32 steps
    u16* next_levels;
    u16* step_levels;  // of each step of the window
};

// Goes through the window 32 steps at a time, a lane each.
template <class Index>
__device__ __forceinline__ void find_levels(const Graph<Index>& graph, u32 linking, const Window& window, const Board& board) {
    const u32 lane = threadIdx.x;
    auto before_on = [&](u32 node) {
        const u32 slot = node & (board.slots - 1);
        return Before{board.next_levels[slot], board.lanes[slot]};
    };
    for (u32 place = lane; place - lane < window.count; place += 32) {
        const bool busy = place < window.count;
        const u32 node = site_of(window.first + place, window.sweep, graph.nodes, graph.key), slot = node & (board.slots - 1);
        const Site site = graph.sites[(u64)linking + node];
        if (busy) atomicOr(&board.lanes[slot], 1u << lane);
        __syncwarp();

        const Before on_site = before_on(node);
        const Before on_neighbours = over_row<Before>(graph.quads, site.row, busy ? site.degree : 0, before_on);
        const Before before = on_site + on_neighbours;
        const u32 earlier = before.lanes & ((1u << lane) - 1);
        u32 level = before.level;
        // From the first lane on, so that each one's level is final when it is asked for.
        for (u32 awaited = over_warp(Before{0, earlier}).lanes; awaited; awaited &= awaited - 1) {
            const u32 other = __ffs(awaited) - 1, its_level = __shfl_sync(WHOLE_WARP, level, other);
            if (earlier >> other & 1) level = max(level, its_level + 1);
        }
        __syncwarp();

        const bool last_on_slot = on_site.lanes >> lane == 1;
        if (last_on_slot) board.next_levels[slot] = (u16)(level + 1), board.lanes[slot] = 0;
        if (busy) board.step_levels[place] = (u16)level;
        __syncwarp();
    }
}

// A counting sort. `starts` has an entry for each step, and all are 0.
template <class Index>
__device__ __forceinline__ void sort_by_level(
    const Graph<Index>& graph, const Window& window, const u16* step_levels, u32* starts, Step* steps, u16* level_ends)
{
    const u32 lane = threadIdx.x;
    for (u32 place = lane; place < window.count; place += 32) atomicAdd(&starts[step_levels[place]], 1u);
    __syncwarp();

    for (u32 level = lane, sorted = 0; sorted < window.count; level += 32) {
        const u32 count = level < window.count ? starts[level] : 0;
        u32 end = count;
        for (u32 distance = 1; distance < 32; distance *= 2) {
            const u32 below = __shfl_sync(WHOLE_WARP, end, lane - distance);
            if (lane >= distance) end += below;
        }
        end += sorted;
        if (count) starts[level] = end - count, level_ends[level] = (u16)end;
        sorted = __shfl_sync(WHOLE_WARP, end, 31);
    }
    __syncwarp();

    for (u32 place = lane; place < window.count; place += 32) {
        const u32 node = site_of(window.first + place, window.sweep, graph.nodes, graph.key);
        const Site site = graph.sites[node];
        steps[atomicAdd(&starts[step_levels[place]], 1u)] = {node, site.row, site.degree, place, site.kind};
    }
}

template <class Index>
__device__ __forceinline__ void schedule(u64 number, const Graph<Index> graph, u32 linking, u32 slots, Step* steps, u16* level_ends) {
    const Window window = find_window(number, graph.nodes);
    const u64 start = (u64)blockIdx.x * min(WINDOW, graph.nodes);
    u32* lanes = (u32*)shared_memory;
    u16* next_levels = (u16*)(lanes + slots);
    const Board board = {slots, lanes, next_levels, next_levels + slots};
    for (u32 slot = threadIdx.x; slot < slots; slot += 32) lanes[slot] = next_levels[slot] = 0;
    __syncwarp();

    find_levels(graph, linking, window, board);
    sort_by_level(graph, window, board.step_levels, lanes, steps + start, level_ends + start);
}

#define SCHEDULE(name, Index)                                                                                    \
    extern "C" __global__ void __launch_bounds__(32) name(                                                       \
        GRAPH_PARAMETERS(Index), Step* steps, u16* level_ends, u32 linking, u32 slots)                           \
    {                                                                                                            \
        schedule(first_window + blockIdx.x % windows, GRAPH_OF(Index, blockIdx.x / windows), linking, slots, steps, level_ends); \
    }

SCHEDULE(schedule_16, u16)
SCHEDULE(schedule_32, u32)
