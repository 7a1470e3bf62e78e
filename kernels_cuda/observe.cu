// The two operations of the observables that CuPy's array operations cannot do well.
// engine/cuda/arrays.py launches them. Arrays of agents have a row for each node and a column for each replica.

// Compute each agent's local field: the sum of its neighbours' spins, each times the weight of the link. The adjacency
// matrix is given in compressed sparse rows. Each block takes one node.
extern "C" __global__ void __launch_bounds__(256) sum_neighbours(
    u32 replicas, const u64* row_starts, const u32* neighbours, const int* weights, const signed char* spins, int* sums)
{
    const u64 node = blockIdx.x;
    for (u32 replica = threadIdx.x; replica < replicas; replica += blockDim.x) {
        int sum = 0;
        for (u64 link = row_starts[node]; link < row_starts[node + 1]; ++link)
            sum += weights[link] * spins[(u64)neighbours[link] * replicas + replica];
        sums[node * replicas + replica] = sum;
    }
}

// Add the agents of some nodes to a weighted histogram for each replica. `bins` and `weights` have an entry for each
// agent, and `totals` has a row for each bin and a column for each replica.
// Each thread takes one replica, and goes through the nodes in order. So its sums are rounded exactly as those of
// numpy.bincount are.
extern "C" __global__ void __launch_bounds__(32) add_to_classes(
    u32 replicas, u32 first_node, u32 end_node,
    const int* __restrict__ bins, const double* __restrict__ weights, double* __restrict__ totals)
{
    const u32 replica = blockIdx.x * blockDim.x + threadIdx.x;
    if (replica >= replicas) return;
    for (u64 agent = (u64)first_node * replicas + replica; agent < (u64)end_node * replicas; agent += replicas) {
        double& total = totals[(u64)bins[agent] * replicas + replica];
        total = __dadd_rn(total, weights[agent]);
    }
}
