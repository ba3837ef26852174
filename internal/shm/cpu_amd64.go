package shm

// Fence keeps plain loads and stores from crossing the atomic operation next to
// it. This processor never reorders two loads or two stores.
func Fence() {}

// Relax tells the processor that the caller is spinning.
func Relax()
