// Moves spins and ages between the layout of a stored state (engine/base.py) and that of the kernels that advance.
// The host then only copies plain arrays, and need not even do that for a start that the device can draw.

// One group of replicas, and its place in the staged arrays. Those have a row for each node, with a bit of spin and an
// age for each of `width` replicas. A row holds either one group, or several groups of one realization.
struct alignas(16) Staged {
    u32 first, count;  // its replicas
    u32 first_block;  // that of its first replica, in the kernel that advances
    u32 width;
    u64 spins_start, ages_start;
};

// Where `load_agents` gets the spins. Any other source is the ordered start.
constexpr u32 FROM_STAGED = 0, RANDOM_START = 1;

// `block` counts teams if `by_team`, and otherwise replicas. `member` is a replica's number in its team.
__device__ __forceinline__ u64 age_index(u32 by_team, u32 nodes, u64 block, u32 member, u32 node) {
    return by_team ? (block * nodes + node) * 32 + age_place(member) : block * nodes + node;
}

// As model/stream.py draws it.
__device__ __forceinline__ u32 initial_spin(u32 node, u64 id, u64 key) {
    const Quad<u32> x = philox(SPIN + node / 128, 0, id, key);
    return (node & 64 ? (node & 32 ? x.d : x.c) : (node & 32 ? x.b : x.a)) >> node % 32 & 1;
}

// Each group has `blocks_each` blocks. A thread writes one word of spins, and the ages of the same 32 agents: those of a
// team at one node, or those of one replica at 32 nodes. Spare lanes and the ghost get zeros.
extern "C" __global__ void __launch_bounds__(256) load_agents(
    u32 nodes, u32 by_team, u32 first_group, u32 blocks_each, const Staged* groups, u32* spins, u16* ages,
    const u8* staged_spins, const u16* staged_ages, u32 source, const u64* keys, const Replica* replicas)
{
    const Staged group = groups[first_group + blockIdx.x / blocks_each];
    const u64 key = keys[replicas[group.first].realization];
    const u32 words = by_team ? nodes + 1 : nodes / 32 + 1, blocks = by_team ? (group.count + 31) / 32 : group.count;
    for (u32 block = 0; block < blocks; ++block) {
        for (u32 word = blockIdx.x % blocks_each * blockDim.x + threadIdx.x; word < words; word += blocks_each * blockDim.x) {
            u32 bits = 0;
#pragma unroll 1
            for (u32 bit = 0; bit < 32; ++bit) {
                const u32 column = by_team ? 32 * block + bit : block, node = by_team ? word : 32 * word + bit;
                if (node >= nodes) break;
                u32 spin = 0, age = 0;
                if (column < group.count && source == FROM_STAGED) {
                    spin = staged_spins[group.spins_start + (u64)node * ((group.width + 7) / 8) + column / 8] >> column % 8 & 1;
                    age = staged_ages[group.ages_start + (u64)node * group.width + column];
                } else if (column < group.count) {
                    spin = source == RANDOM_START ? initial_spin(node, replicas[group.first + column].id, key) : 1;
                }
                bits |= spin << bit;
                ages[age_index(by_team, nodes, group.first_block + block, bit, node)] = (u16)age;
            }
            spins[(u64)(group.first_block + block) * words + word] = bits;
        }
    }
}

// The reverse. A thread writes one byte of staged spins, and the ages of the same eight replicas at one node.
extern "C" __global__ void __launch_bounds__(256) store_agents(
    u32 nodes, u32 by_team, u32 first_group, u32 blocks_each, const Staged* groups, const u32* spins, const u16* ages,
    u8* staged_spins, u16* staged_ages)
{
    const Staged group = groups[first_group + blockIdx.x / blocks_each];
    const u32 words = by_team ? nodes + 1 : nodes / 32 + 1, first = threadIdx.x % 8 * 8;
    if (first >= group.count) return;
    for (u32 node = (blockIdx.x % blocks_each * blockDim.x + threadIdx.x) / 8; node < nodes; node += blocks_each * blockDim.x / 8) {
        u32 bits = 0;
#pragma unroll 1
        for (u32 column = first; column < min(first + 8, group.count); ++column) {
            const u64 block = group.first_block + (by_team ? column / 32 : column);
            const u32 word = spins[block * words + (by_team ? node : node / 32)];
            bits |= (word >> (by_team ? column : node) % 32 & 1) << column % 8;
            staged_ages[group.ages_start + (u64)node * group.width + column] = ages[age_index(by_team, nodes, block, column % 32, node)];
        }
        staged_spins[group.spins_start + (u64)node * ((group.width + 7) / 8) + first / 8] = (u8)bits;
    }
}
