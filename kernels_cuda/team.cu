// What the kernels have in common in which a block takes a team: up to 32 replicas of one realization.
// A site's spins are one word, with a bit for each replica, and its ages are one line. So one read of a row and of its
// neighbours serves all. A team of fewer is filled up with copies of its first replica, which are never read back.

constexpr u32 YOUNG = 2048;  // entries of the activation in shared memory, where a scattered read costs no sector
constexpr u32 TOO_OLD = 0xffffffffu;  // ends a replica's young entries if its activation goes on beyond them

struct alignas(16) Team {
    u32 first, count, realization, young_start;
};

// The start of a block's shared memory. The spins follow, if they fit. What is here takes no registers meanwhile.
struct alignas(16) Shared {
    Team team;
    u64 key;
    Replica replicas[32];
    u32 ups[32], oldest[32];
    u32 young[YOUNG];
};

// A block's team at work. It holds no pointer to shared memory, beside which NVRTC 12.9 has taken a global one for such.
template <bool SPINS_IN_SHARED, class NodeIndex>
struct Work {
    using Index = NodeIndex;
    Graph<Index> graph;
    u32* stored_spins;  // with a word of zeros for the ghost
    u16* ages;
    const u32* nu;

    __device__ __forceinline__ Shared& shared() const { return *(Shared*)shared_memory; }
    __device__ __forceinline__ u32* spins() const { return SPINS_IN_SHARED ? (u32*)(&shared() + 1) : stored_spins; }
};

// Where a replica's age lies in its line: those of every fourth replica lie together.
__device__ __forceinline__ u32 age_place(u32 replica) { return replica % 4 * 8 + replica / 4; }

__device__ __forceinline__ u32 young_activation(const Shared& shared, const Replica& replica, u32 age) {
    return shared.young[min(replica.young_start + age, replica.young_last)];
}

template <class Work>
__device__ __forceinline__ u32 activation_of(const Work& work, const Replica& replica, u32 age) {
    const u32 young = young_activation(work.shared(), replica, age);
    return young != TOO_OLD ? young : work.nu[replica.table_start + min(age, replica.table_last)];
}

// Lane i gets bit i of every lane's word, in some order.
__device__ __forceinline__ u32 transposed(u32 word) {
#pragma unroll
    for (u32 distance = 16, low = 0xffff; distance; distance /= 2, low ^= low << distance) {
        const u32 other = from_lane_at(word, distance);
        word = threadIdx.x & distance ? (word & ~low) | (other >> distance & low) : (word & low) | (other & low) << distance;
    }
    return word;
}

// By a whole warp. Lane i gets how many of a row are up in replica i.
template <class Work>
__device__ __forceinline__ u32 count_by_warp(const Work& work, u32 row, u32 degree) {
    if (degree & WEIGHTED)
        return weighted_up(work.graph.quads, row, degree, [&](u32 node) { return work.spins()[node] >> threadIdx.x % 32 & 1; });
    const auto* neighbours = (const typename Work::Index*)(work.graph.quads + row);
    u32 up = 0;
#pragma unroll 1
    for (u32 place = threadIdx.x % 32; place - threadIdx.x % 32 < degree; place += 32)
        up += __popc(transposed(place < degree ? work.spins()[neighbours[place]] : 0));
    return up;
}

// Adds each replica's up spins to `shared.ups`.
template <class Work>
__device__ __forceinline__ void count_all_up(const Work& work) {
    const u32 lane = threadIdx.x % 32, nodes = work.graph.nodes;
    u32 up = 0;
#pragma unroll 1
    for (u32 node = threadIdx.x; node - lane < nodes; node += blockDim.x) up += __popc(transposed(work.spins()[min(node, nodes)]));
    atomicAdd(&work.shared().ups[lane], up);
}

template <bool SPINS_IN_SHARED, class Index>
__device__ __forceinline__ void begin_work(const Work<SPINS_IN_SHARED, Index>& work, const Team& team, const Replica* replicas) {
    Shared& shared = work.shared();
    if (threadIdx.x == 0) shared.team = team, shared.key = work.graph.key;
    if (threadIdx.x < 32) {
        shared.replicas[threadIdx.x] = replicas[team.first + (threadIdx.x < team.count ? threadIdx.x : 0)];
        shared.ups[threadIdx.x] = shared.oldest[threadIdx.x] = 0;
    }
    for (u32 entry = threadIdx.x; entry < YOUNG; entry += blockDim.x) shared.young[entry] = work.nu[team.young_start + entry];
    if (SPINS_IN_SHARED)
        for (u32 node = threadIdx.x; node <= work.graph.nodes; node += blockDim.x) work.spins()[node] = work.stored_spins[node];
    __syncthreads();
}

template <bool SPINS_IN_SHARED, class Index>
__device__ __forceinline__ void end_work(const Work<SPINS_IN_SHARED, Index>& work, u32* oldest) {
    const Shared& shared = work.shared();
    if (SPINS_IN_SHARED)
        for (u32 node = threadIdx.x; node < work.graph.nodes; node += blockDim.x) work.stored_spins[node] = work.spins()[node];
    if (threadIdx.x < shared.team.count) atomicMax(&oldest[shared.team.first + threadIdx.x], shared.oldest[threadIdx.x]);
}

// A kernel that has `advance` take each team through the windows.
#define TEAM(name, THREADS, BLOCKS, SPINS_IN_SHARED, Index, advance)                                            \
    extern "C" __global__ void __launch_bounds__(THREADS, BLOCKS) name(                                         \
        GRAPH_PARAMETERS(Index), const Step* steps, const u16* level_ends, u32 pairwise,                        \
        const Team* teams, const Replica* replicas, const u32* nu, u32* spins, u16* ages, u32* oldest,          \
        SHARED_PARAMETERS)                                                                                      \
    {                                                                                                           \
        const Team team = teams[blockIdx.x];                                                                    \
        const Work<SPINS_IN_SHARED, Index> work = {                                                             \
            GRAPH_OF(Index, team.realization), spins + (u64)blockIdx.x * (nodes + 1), ages + (u64)blockIdx.x * nodes * 32, nu}; \
        begin_work(work, team, replicas);                                                                       \
        advance(work, first_window, windows, steps, level_ends, pairwise, SHARED_ARGUMENTS);                    \
        end_work(work, oldest);                                                                                 \
    }
