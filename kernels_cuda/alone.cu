// A lone warp takes a team (team.cu) through the steps in their own order, a replica to a lane, with no schedule.
// That suits a graph so small or dense that a level would hold only a step or two. On the complete graph every step
// depends on the last, and each lane's number of up spins stands in for every row.

template <bool COMPLETE, class Work>
__device__ __forceinline__ void advance_alone(
    const Work& work, u64 first_window, u32 windows, const Step*, const u16*, u32 pairwise,
    const Table& table, const Log& log, const Looks& looks)
{
    const u32 lane = threadIdx.x, nodes = work.graph.nodes, own = work.shared().team.first + lane;
    const u64 key = work.graph.key;
    const bool live = lane < work.shared().team.count;
    const Replica replica = work.shared().replicas[lane];
    u16* ages = work.ages + age_place(lane);
    count_all_up(work);
    u32 all_up = work.shared().ups[lane], oldest = 0;
    auto agent_at = [&](const Site& site, u32 word) {
        const u32 spin = word >> lane & 1;
        return Agent{spin, COMPLETE ? all_up - spin : count_by_warp(work, site.row, site.degree), site.degree, site.kind};
    };
    __syncwarp();

    for (u32 number = 0; number < windows; ++number) {
        const Window window = find_window(first_window + number, nodes);
        // Each lane holds one of the next 32 steps, and all take them in turn.
        for (u32 first = window.first, end = window.first + window.count; first < end; first += 32) {
            const u32 held_node = site_of(first + lane, window.sweep, nodes, key);
            const Site held = work.graph.sites[held_node];
            Quad<u32> x = {};
            if (pairwise) {
                x = philox(COARSE + (first + lane) / 2, window.sweep, 0, key);
                if (lane % 2) x.a = x.c, x.b = x.d;
            }
            for (u32 turn = 0; turn < min(32u, end - first); ++turn) {
                auto of_turn = [&](u32 value) { return __shfl_sync(WHOLE_WARP, value, turn); };
                const u32 step = first + turn, node = of_turn(held_node), age = ages[32 * (u64)node];
                const u32 word = __shfl_sync(WHOLE_WARP, lane ? 0 : work.spins()[node], 0);
                const Agent agent = agent_at({of_turn(held.row), of_turn(held.degree), of_turn(held.kind)}, word);

                if (!pairwise && step % 8 == 0) x = philox(COARSE + step / 8, window.sweep, replica.id, key);
                const u32 coarse = pairwise ? pairwise_draw(of_turn(x.a), of_turn(x.b), replica.id) : independent_draw(x, step);
                const u64 threshold = threshold_of(agent, activation_of(work, replica, age), replica, table);
                const bool flip = flips(threshold, coarse, replica, step, window.sweep, key);
                const u32 flipped = __ballot_sync(WHOLE_WARP, flip);
                if (!lane) work.spins()[node] = word ^ flipped;
                ages[32 * (u64)node] = (u16)(flip ? 0 : min(age + 1, AGE_CAP));
                oldest = max(oldest, age);
                if (flip) all_up += 1 - 2 * agent.spin;
                __syncwarp();
            }
        }
        if (window.first + window.count < nodes) continue;
        if (live) measure(own, all_up, nodes, replica.zealot_sum, window.sweep, log);
        if (!look_is_due(window.sweep, log, looks)) continue;
        Tally tally = {0, 0};
        for (u32 node = 0; node < nodes; ++node) {
            const Site site = work.graph.sites[node];
            const Agent agent = agent_at(site, work.spins()[node]);
            add_to(tally, agent.spin, pull_of(agent, ages[32 * (u64)node], replica, work.nu, table, looks), site.weight);
        }
        if (live) hand_in(tally, own, looks), close_look(own, window.sweep, log, looks);
        __syncwarp();
    }
    work.shared().oldest[lane] = oldest;
}

// A graph that one warp takes has few enough nodes for 16-bit indices, and the complete graph has no rows.
TEAM(alone_16_shared, 32, 16, true, u16, advance_alone<false>)
TEAM(complete_16_global, 32, 16, false, u16, advance_alone<true>)
