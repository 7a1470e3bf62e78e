// Shared by all kernels. The loader joins the sources in order, so nothing is #included.

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;

// Steps that are scheduled together. A sweep is cut into windows, of which the last may be short.
constexpr u32 WINDOW = 2048;
// A row longer than this is read by a whole warp. The count of a shorter one has six binary digits.
constexpr u32 HUB_DEGREE = 63;
constexpr u32 WHOLE_WARP = 0xffffffffu;

// The purposes of model/stream.py.
constexpr u32 SITE = 0u << 30, COARSE = 1u << 30, FINE = 2u << 30, SPIN = 3u << 30;

template <class T>
struct alignas(4 * sizeof(T)) Quad {
    T a, b, c, d;
};

// A degree has this bit if its row has weights or signs. The rest is then the sum of the sizes of its weights, and each
// quad is one link: its neighbour, the low and the high 16 bits of its weight's size, and 1 if it is negative.
constexpr u32 WEIGHTED = 1u << 31;

// `row` is where its neighbours start, in quads. `weight` is its share in a look at the balance.
struct alignas(16) Site {
    u32 row, degree, kind, weight;
};

// A step, with all that it needs of its site, so that one load fetches it. `place` is its number in its window.
struct alignas(16) Step {
    u32 site, row, degree;
    u32 place : 11, kind : 21;
};

// One realization.
template <class Index>
struct Graph {
    u64 key;
    u32 nodes;
    const Site* __restrict__ sites;
    const Quad<Index>* __restrict__ quads;
};

// The first parameters of every kernel, and the Graph of a realization among them.
#define GRAPH_PARAMETERS(Index) \
    u64 first_window, u32 windows, u32 nodes, const u64* keys, const u64* site_starts, const u64* quad_starts, \
    const Site* sites, const Index* neighbours
#define GRAPH_OF(Index, realization) \
    Graph<Index>{keys[realization], nodes, sites + site_starts[realization], (const Quad<Index>*)neighbours + quad_starts[realization]}

struct Window {
    u32 sweep, first, count;
};

__device__ __forceinline__ Window find_window(u64 number, u32 nodes) {
    const u32 per_sweep = (nodes + WINDOW - 1) / WINDOW;
    const u32 sweep = (u32)(number / per_sweep);
    const u32 first = (u32)(number - (u64)sweep * per_sweep) * WINDOW;
    return {sweep, first, min(WINDOW, nodes - first)};
}

// Philox4x32-10.
__device__ __forceinline__ Quad<u32> philox(u32 index, u32 sweep, u64 id, u64 key) {
    Quad<u32> x = {index, (u32)id, sweep, (u32)(id >> 32)};
    u32 k0 = (u32)key, k1 = (u32)(key >> 32);
#pragma unroll
    for (int round = 0; round < 10; ++round) {
        const u64 p = (u64)x.a * 0xD2511F53u, q = (u64)x.c * 0xCD9E8D57u;
        x = {(u32)(q >> 32) ^ x.b ^ k0, (u32)q, (u32)(p >> 32) ^ x.d ^ k1, (u32)p};
        k0 += 0x9E3779B9u;
        k1 += 0xBB67AE85u;
    }
    return x;
}

__device__ __forceinline__ u32 site_of(u32 step, u32 sweep, u32 nodes, u64 key) {
    const Quad<u32> x = philox(SITE + step / 2, sweep, 0, key);
    const u64 low = step % 2 ? x.c : x.a, high = step % 2 ? x.d : x.b;
    return (u32)((high * nodes + (low * nodes >> 32)) >> 32);
}

__device__ __forceinline__ u32 from_lane_at(u32 value, u32 distance) { return __shfl_xor_sync(WHOLE_WARP, value, distance); }

// The sum over a warp. A Total is a number, or anything else that has + and from_lane_at.
template <class Total>
__device__ __forceinline__ Total over_warp(Total total) {
    for (u32 distance = 16; distance; distance /= 2) total = total + from_lane_at(total, distance);
    return total;
}

// The sum of term(neighbour) over a padded row.
// Every lane of the warp must call it, with degree 0 if it has no row.
template <class Total, class Index, class Term>
__device__ __forceinline__ Total over_row(const Quad<Index>* quads, u32 row, u32 degree, Term term) {
    auto go_through = [&](u32 first, u32 last, u32 stride) {
        Total found = {};
#pragma unroll 2  // any further, and registers spill
        for (u32 place = first; place < last; place += stride) {
            const Quad<Index> quad = quads[place];
            found = found + (term(quad.a) + term(quad.b)) + (term(quad.c) + term(quad.d));
        }
        return found;
    };
    const u32 lane = threadIdx.x % 32, end = row + (degree + 3) / 4;
    Total total = go_through(row, degree > HUB_DEGREE ? row : end, 1);
    for (u32 hubs = __ballot_sync(WHOLE_WARP, degree > HUB_DEGREE); hubs; hubs &= hubs - 1) {
        const u32 owner = __ffs(hubs) - 1;
        const u32 first = __shfl_sync(WHOLE_WARP, row, owner), last = __shfl_sync(WHOLE_WARP, end, owner);
        const Total found = over_warp(go_through(first + lane, last, 32));
        if (lane == owner) total = found;
    }
    return total;
}

// The weight of the links of a WEIGHTED row that speak for up.
template <class Index, class IsUp>
__device__ __forceinline__ u32 weighted_up(const Quad<Index>* quads, u32 row, u32 degree, IsUp is_up) {
    u32 up = 0;
#pragma unroll 1
    for (u32 left = degree & ~WEIGHTED; left; ++row) {
        const Quad<Index> link = quads[row];
        const u32 weight = link.b | (u32)link.c << 16;
        up += weight * (is_up(link.a) ^ link.d);
        left -= weight;
    }
    return up;
}

extern __shared__ Quad<u32> shared_memory[];
