// The group kernel: a block takes a team (team.cu) through scheduled windows, a level at a time.
// Four threads share a step, and each takes it for a slice of eight replicas: thread `part` for 4 j + part, j = 0 to 7.
// The neighbours' words are counted for all replicas at once by carry-save adders, with a word for each binary digit.

constexpr u32 GROUP_THREADS = 320;
constexpr u32 PARTS = 4, SLICE = 8;
constexpr u32 DIGITS = 6;  // of a count up to HUB_DEGREE
constexpr u32 OF_SLICE = 0x11111111u;  // the bits of part 0 in a word

// The line of ages of a slice, two to a word.
struct alignas(16) Ages {
    u32 pairs[SLICE / 2];
    __device__ __forceinline__ u32 of(u32 j) const { return j % 2 ? pairs[j / 2] >> 16 : pairs[j / 2] & 0xffff; }
};

template <class Work>
__device__ __forceinline__ Ages& ages_at(const Work& work, u32 node) {
    return ((Ages*)work.ages)[PARTS * (u64)node + threadIdx.x % PARTS];
}

// Adds two words to a digit, and returns the carry.
__device__ __forceinline__ u32 add_two(u32& digit, u32 a, u32 b) {
    const u32 carry = (a & b) | (digit & (a | b));
    digit ^= a ^ b;
    return carry;
}

// For each replica of the slice, how many of a row are up.
// Every lane of the warp must call it, with degree 0 if it has no row.
template <class Work>
__device__ __forceinline__ void count_up(u32 (&up)[SLICE], const Work& work, u32 row, u32 degree) {
    const u32 part = threadIdx.x % PARTS;
    // Each of the four threads counts every fourth quad, which makes at most 16 neighbours.
    u32 digits[DIGITS] = {};
    const u32 end = degree > HUB_DEGREE ? row : row + (degree + 3) / 4;
#pragma unroll 1
    for (u32 place = row + part; place < end; place += PARTS) {
        const auto quad = work.graph.quads[place];
        const u32 first = add_two(digits[0], work.spins()[quad.a], work.spins()[quad.b]);
        const u32 second = add_two(digits[0], work.spins()[quad.c], work.spins()[quad.d]);
        u32 carry = add_two(digits[1], first, second);
#pragma unroll
        for (u32 digit = 2; digit < DIGITS - 1; ++digit) carry = add_two(digits[digit], carry, 0);
    }
    // Then they add up their counts.
#pragma unroll
    for (u32 distance = 1; distance < PARTS; distance *= 2) {
        u32 carry = 0;
#pragma unroll
        for (u32 digit = 0; digit < DIGITS; ++digit) {
            const bool is_0 = distance == 1 && digit == DIGITS - 1;
            carry = add_two(digits[digit], is_0 ? 0 : from_lane_at(digits[digit], distance), carry);
        }
    }
    // The slice's bits are four apart, so its digits fill four bits of each count, and then a byte of every other one.
    auto digit = [&](u32 place) { return (digits[place] >> part & OF_SLICE) << place % 4; };
    const u32 low = digit(0) | digit(1) | digit(2) | digit(3), high = digit(4) | digit(5);
    const u32 even = (low & 0x0f0f0f0f) | (high << 4 & 0xf0f0f0f0), odd = (low >> 4 & 0x0f0f0f0f) | (high & 0xf0f0f0f0);
#pragma unroll
    for (u32 j = 0; j < SLICE; ++j) up[j] = (j % 2 ? odd : even) >> j / 2 * 8 & 0xff;

    // A whole warp counts the row of a hub, and any WEIGHTED one.
    for (u32 hubs = __ballot_sync(WHOLE_WARP, degree > HUB_DEGREE && !part); hubs; hubs &= hubs - 1) {
        const u32 owner = __ffs(hubs) - 1;
        const u32 by_lane = count_by_warp(work, __shfl_sync(WHOLE_WARP, row, owner), __shfl_sync(WHOLE_WARP, degree, owner));
#pragma unroll
        for (u32 j = 0; j < SLICE; ++j) {
            const u32 found = __shfl_sync(WHOLE_WARP, by_lane, PARTS * j + part);
            if (threadIdx.x % 32 - part == owner) up[j] = found;
        }
    }
}

// For one replica, whose draw has the same top 16 bits as its threshold. That is rare, so it counts the row anew.
template <class Work>
__device__ __forceinline__ bool flips_by_fine_bits(
    const Work& work, const Step& step, const Window& window, u32 number, u32 word, const Table& table)
{
    const auto* neighbours = (const typename Work::Index*)(work.graph.quads + step.row);
    Agent agent = {word >> number & 1, 0, step.degree, step.kind};
    auto is_up = [&](u32 node) { return work.spins()[node] >> number & 1; };
    if (step.degree & WEIGHTED) {
        agent.up = weighted_up(work.graph.quads, step.row, step.degree, is_up);
    } else {
#pragma unroll 1
        for (u32 place = 0; place < step.degree; ++place) agent.up += is_up(neighbours[place]);
    }
    const Replica& replica = work.shared().replicas[number];
    const u32 age = work.ages[32 * (u64)step.site + age_place(number)];
    const u64 threshold = threshold_of(agent, activation_of(work, replica, age), replica, table);
    return flips(threshold, (u32)(threshold >> FINE_BITS), replica, window.first + step.place, window.sweep, work.shared().key);
}

// One step for one slice.
template <class Work>
__device__ __forceinline__ void take_step(
    const Work& work, const Step& step, const u32 (&up)[SLICE], const Ages& ages, const Window& window,
    u32 pairwise, const Table& table, u32 (&oldest)[SLICE])
{
    const u32 part = threadIdx.x % PARTS, number = window.first + step.place;
    const Replica* replicas = work.shared().replicas + part;
    // The step's other threads flip other bits of the same word meanwhile, hence volatile.
    const u32 word = ((volatile u32*)work.spins())[step.site], spins = word >> part;
    auto agent = [&](u32 j) { return Agent{spins & 1u << PARTS * j, up[j], step.degree, step.kind}; };

    u32 tops[SLICE];  // the activations, and then the top 16 bits of the thresholds
    u32 highest = 0;
#pragma unroll
    for (u32 j = 0; j < SLICE; ++j) {
        oldest[j] = max(oldest[j], ages.of(j));
        tops[j] = young_activation(work.shared(), replicas[PARTS * j], ages.of(j));
        highest = max(highest, tops[j]);
    }
    if (highest == TOO_OLD) {
#pragma unroll
        for (u32 j = 0; j < SLICE; ++j)
            if (tops[j] == TOO_OLD) tops[j] = activation_of(work, replicas[PARTS * j], ages.of(j));
    }
    if (table.idle) {
        const u32 row = table.rows[step.kind];
#pragma unroll
        for (u32 j = 0; j < SLICE; ++j) tops[j] = tabled_threshold(agent(j), row, tops[j], replicas[PARTS * j], table) >> FINE_BITS;
    } else {
#pragma unroll
        for (u32 j = 0; j < SLICE; ++j) tops[j] = majority_threshold(agent(j), tops[j], replicas[PARTS * j]) >> FINE_BITS;
    }

    u32 flipped = 0, unsure = 0;  // laid out like `spins`
    auto compare = [&](u32 j, u32 coarse) {
        if (coarse < tops[j]) flipped |= 1u << PARTS * j;
        if (coarse == tops[j]) unsure |= 1u << PARTS * j;
    };
    if (pairwise) {
        const Quad<u32> x = philox(COARSE + number / 2, window.sweep, 0, work.shared().key);
        const u32 a = number % 2 ? x.c : x.a, b = number % 2 ? x.d : x.b;
#pragma unroll
        for (u32 j = 0; j < SLICE; ++j) compare(j, pairwise_draw(a, b, replicas[PARTS * j].id));
    } else {
#pragma unroll
        for (u32 j = 0; j < SLICE; ++j)
            compare(j, independent_draw(philox(COARSE + number / 8, window.sweep, replicas[PARTS * j].id, work.shared().key), number));
    }
    for (; unsure; unsure &= unsure - 1) {
        const u32 bit = __ffs(unsure) - 1;
        flipped |= (u32)flips_by_fine_bits(work, step, window, bit + part, word, table) << bit;
    }

    auto next_age = [&](u32 j) { return flipped & 1u << PARTS * j ? 0 : min(ages.of(j) + 1, AGE_CAP); };
    Ages next;
#pragma unroll
    for (u32 pair = 0; pair < SLICE / 2; ++pair) next.pairs[pair] = next_age(2 * pair) | next_age(2 * pair + 1) << 16;
    ages_at(work, step.site) = next;
    if (flipped) atomicXor(&work.spins()[step.site], flipped << part);
}

template <class Work>
__device__ __forceinline__ void take_window(
    const Work& work, const Window& window, const Step* __restrict__ steps, const u16* __restrict__ level_ends,
    u32 pairwise, const Table& table)
{
    const u32 within_warp = threadIdx.x % 32 / PARTS;
    u32 oldest[SLICE] = {};
    for (u32 level = 0, begin = 0; begin < window.count; ++level) {
        const u32 end = level_ends[level];
        for (u32 at = begin + threadIdx.x / PARTS; at - within_warp < end; at += blockDim.x / PARTS) {
            const Step step = at < end ? steps[at] : Step{};
            Ages ages = {};
            if (at < end) ages = ages_at(work, step.site);  // they arrive while the row is counted
            u32 up[SLICE];
            count_up(up, work, step.row, step.degree);
            if (at < end) take_step(work, step, up, ages, window, pairwise, table, oldest);
        }
        __syncthreads();
        begin = end;
    }
#pragma unroll
    for (u32 j = 0; j < SLICE; ++j) atomicMax(&work.shared().oldest[PARTS * j + threadIdx.x % PARTS], oldest[j]);
}

// Four threads share a site, as they do a step.
template <class Work>
__device__ __forceinline__ void look_by_slices(const Work& work, const Table& table, const Looks& looks) {
    const u32 part = threadIdx.x % PARTS, within_warp = threadIdx.x % 32 / PARTS, nodes = work.graph.nodes;
    long long pulls[SLICE] = {};
    for (u32 node = threadIdx.x / PARTS; node - within_warp < nodes; node += blockDim.x / PARTS) {
        const Site site = node < nodes ? work.graph.sites[node] : Site{};
        u32 up[SLICE];
        count_up(up, work, site.row, site.degree);
        if (!site.weight) continue;
        const Ages ages = ages_at(work, node);
        const u32 spins = work.spins()[node] >> part;
#pragma unroll
        for (u32 j = 0; j < SLICE; ++j) {
            const Agent agent = {spins >> PARTS * j & 1, up[j], site.degree, site.kind};
            pulls[j] += site.weight * pull_of(agent, ages.of(j), work.shared().replicas[PARTS * j + part], work.nu, table, looks);
        }
    }
    // In a pass of their own, or registers would spill. A thread has at most an eighth of the sites, so 32 bits do.
    int orders[SLICE] = {};
#pragma unroll 1
    for (u32 node = threadIdx.x / PARTS; node < nodes; node += blockDim.x / PARTS) {
        const int weight = work.graph.sites[node].weight;
        const u32 spins = work.spins()[node] >> part;
#pragma unroll
        for (u32 j = 0; j < SLICE; ++j) orders[j] += spins >> PARTS * j & 1 ? weight : -weight;
    }
#pragma unroll
    for (u32 j = 0; j < SLICE; ++j)
        if (PARTS * j + part < work.shared().team.count)
            hand_in({orders[j], pulls[j]}, work.shared().team.first + PARTS * j + part, looks);
}

template <class Work>
__device__ __forceinline__ void advance_group(
    const Work& work, u64 first_window, u32 windows, const Step* steps, const u16* level_ends, u32 pairwise,
    const Table& table, const Log& log, const Looks& looks)
{
    const u32 nodes = work.graph.nodes, room = min(WINDOW, nodes);
    for (u32 number = 0; number < windows; ++number) {
        const Window window = find_window(first_window + number, nodes);
        const u64 start = ((u64)work.shared().team.realization * windows + number) * room;
        take_window(work, window, steps + start, level_ends + start, pairwise, table);
        const bool sweep_ends = window.first + window.count == nodes, looking = sweep_ends && look_is_due(window.sweep, log, looks);
        if (sweep_ends) count_all_up(work);
        if (looking) look_by_slices(work, table, looks);
        __syncthreads();
        if (sweep_ends && threadIdx.x < work.shared().team.count) {
            const u32 own = work.shared().team.first + threadIdx.x;
            measure(own, atomicExch(&work.shared().ups[threadIdx.x], 0u), nodes, work.shared().replicas[threadIdx.x].zealot_sum, window.sweep, log);
            if (looking) close_look(own, window.sweep, log, looks);
        }
    }
}

// Spins that fit in shared memory are few enough for 16-bit indices.
TEAM(group_16_shared, GROUP_THREADS, 2, true, u16, advance_group)
TEAM(group_16_global, GROUP_THREADS, 2, false, u16, advance_group)
TEAM(group_32_global, GROUP_THREADS, 2, false, u32, advance_group)
