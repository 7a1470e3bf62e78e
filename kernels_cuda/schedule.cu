// The scheduler: it finds the steps of a window that can be carried out at the same time.
//
// Two steps conflict if they update the same site, or two sites of which either influences the other. The scheduler
// gives each step a level that is higher than the level of every earlier step with which it conflicts. So the steps of
// one level are independent, and taking the levels in order gives exactly the result of taking the steps in order.
//
// Levels depend only on the graph and on the sequence of sites. So one warp finds them for all replicas of a
// realization, and all windows of a launch are scheduled at the same time. A block is a single warp. Block b has the
// realization b / windows, and the window b % windows.
//
// For its window, a block writes the steps sorted by level to `steps`, and the end of each level to `level_ends`.
//
// The rows of a directed or weighted graph do not simply list the sites that conflict. Such a graph has a second set of
// sites, whose rows do. They come `conflict_offset` sites after the first set. For other graphs, that offset is 0.

// The steps on some sites that a new step may have to wait for. The warp goes through a window in rounds of 32 steps.
struct Conflicts {
    u32 level;  // the lowest level above all steps on these sites in earlier rounds
    u32 lanes;  // a bit for each lane whose step in the current round is on one of these sites
};

// Return the conflicts on two sets of sites together.
__device__ __forceinline__ Conflicts operator+(Conflicts a, Conflicts b) {
    return {max(a.level, b.level), a.lanes | b.lanes};
}

// With this overload, `sum_over_warp` works for Conflicts.
__device__ __forceinline__ Conflicts from_partner_lane(Conflicts conflicts, u32 distance) {
    return {from_partner_lane(conflicts.level, distance), from_partner_lane(conflicts.lanes, distance)};
}

// The scheduler's arrays in shared memory. There is no room for an entry for each site, so a site uses the slot
// `site % slots`. Sites that share a slot seem to conflict, which costs time but does not change the result.
struct ConflictTable {
    u32 slots;         // a power of two
    u32* lanes;        // for each slot, `Conflicts::lanes`; all are 0 between rounds
    u16* next_levels;  // for each slot, `Conflicts::level`
    u16* step_levels;  // for each step of the window, the level that it gets
};

// Fill in `table.step_levels`. In each round, every lane finds the level of one step.
template <class Index>
__device__ __forceinline__ void find_levels(
    const Graph<Index>& graph, u32 conflict_offset, const Window& window, const ConflictTable& table)
{
    const u32 lane = threadIdx.x;
    auto conflicts_on = [&](u32 node) {
        const u32 slot = node & (table.slots - 1);
        return Conflicts{table.next_levels[slot], table.lanes[slot]};
    };
    // All lanes stay in the loop for as long as lane 0 has a step, because they must all take part in exchanges.
    for (u32 position = lane; position - lane < window.step_count; position += WARP_SIZE) {
        // Each lane marks the site of its step.
        const bool has_step = position < window.step_count;
        const u32 node = draw_site(window.first_step + position, window.sweep, graph.nodes, graph.key);
        const u32 slot = node & (table.slots - 1);
        const Site site = graph.sites[(u64)conflict_offset + node];
        if (has_step) atomicOr(&table.lanes[slot], 1u << lane);
        __syncwarp();

        // Each lane collects the conflicts on that site and on its neighbours.
        const Conflicts on_site = conflicts_on(node);
        const Conflicts on_neighbours =
            sum_over_row<Conflicts>(graph.quads, site.row, has_step ? site.degree : 0, conflicts_on);
        const Conflicts conflicts = on_site + on_neighbours;
        const u32 earlier_lanes = conflicts.lanes & ((1u << lane) - 1);
        u32 level = conflicts.level;

        // Conflicts within the round raise the level further. `awaited` has a bit for each lane that any other waits
        // for. These lanes are taken in ascending order, so that a lane's level is final by the time it is read.
        for (u32 awaited = sum_over_warp(Conflicts{0, earlier_lanes}).lanes; awaited; awaited &= awaited - 1) {
            const u32 awaited_lane = __ffs(awaited) - 1;
            const u32 awaited_level = __shfl_sync(ALL_LANES, level, awaited_lane);
            if (earlier_lanes >> awaited_lane & 1) level = max(level, awaited_level + 1);
        }
        __syncwarp();

        // The last step in each slot leaves its level there for later rounds, and clears the marks.
        const bool is_last_in_slot = on_site.lanes >> lane == 1;
        if (is_last_in_slot) {
            table.next_levels[slot] = (u16)(level + 1);
            table.lanes[slot] = 0;
        }
        if (has_step) table.step_levels[position] = (u16)level;
        __syncwarp();
    }
}

// Write the window's `steps` and `level_ends`, by a counting sort. `counters` is working space with an entry for each
// possible level, which is one for each step. All entries must be 0.
template <class Index>
__device__ __forceinline__ void sort_by_level(
    const Graph<Index>& graph, const Window& window, const u16* step_levels, u32* counters,
    Step* steps, u16* level_ends)
{
    // Count the steps of each level.
    const u32 lane = threadIdx.x;
    for (u32 position = lane; position < window.step_count; position += WARP_SIZE)
        atomicAdd(&counters[step_levels[position]], 1u);
    __syncwarp();

    // Turn the counts into the index at which each level starts, by a cumulative sum over 32 levels at a time.
    for (u32 level = lane, steps_so_far = 0; steps_so_far < window.step_count; level += WARP_SIZE) {
        const u32 count = level < window.step_count ? counters[level] : 0;
        u32 end = count;
        for (u32 distance = 1; distance < WARP_SIZE; distance *= 2) {
            const u32 sum_below = __shfl_sync(ALL_LANES, end, lane - distance);
            if (lane >= distance) end += sum_below;
        }
        end += steps_so_far;
        if (count) {
            counters[level] = end - count;
            level_ends[level] = (u16)end;
        }
        steps_so_far = __shfl_sync(ALL_LANES, end, WARP_SIZE - 1);
    }
    __syncwarp();

    // Put each step at the next free index of its level.
    for (u32 position = lane; position < window.step_count; position += WARP_SIZE) {
        const u32 node = draw_site(window.first_step + position, window.sweep, graph.nodes, graph.key);
        const Site site = graph.sites[node];
        steps[atomicAdd(&counters[step_levels[position]], 1u)] = {node, site.row, site.degree, position, site.kind};
    }
}

// Schedule one window of one realization.
template <class Index>
__device__ __forceinline__ void schedule(
    u64 window_number, const Graph<Index> graph, u32 conflict_offset, u32 slots, Step* steps, u16* level_ends)
{
    const Window window = find_window(window_number, graph.nodes);
    const u64 output_start = (u64)blockIdx.x * min(WINDOW_STEPS, graph.nodes);
    u32* lanes = (u32*)shared_memory;
    u16* next_levels = (u16*)(lanes + slots);
    const ConflictTable table = {slots, lanes, next_levels, next_levels + slots};
    for (u32 slot = threadIdx.x; slot < slots; slot += WARP_SIZE) lanes[slot] = next_levels[slot] = 0;
    __syncwarp();

    find_levels(graph, conflict_offset, window, table);
    // `lanes` is all 0 again, so it can serve as the sort's counters.
    sort_by_level(graph, window, table.step_levels, lanes, steps + output_start, level_ends + output_start);
}

// Define an entry point of the scheduler, for one type of node numbers.
#define SCHEDULE_KERNEL(name, Index)                                                            \
    extern "C" __global__ void __launch_bounds__(WARP_SIZE) name(                               \
        GRAPH_PARAMETERS(Index), Step* steps, u16* level_ends, u32 conflict_offset, u32 slots)  \
    {                                                                                           \
        schedule(first_window + blockIdx.x % windows, GRAPH_OF(Index, blockIdx.x / windows),    \
                 conflict_offset, slots, steps, level_ends);                                    \
    }

SCHEDULE_KERNEL(schedule_16, u16)
SCHEDULE_KERNEL(schedule_32, u32)
