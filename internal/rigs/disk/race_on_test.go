//go:build race

package disk

// thinning divides the size of the default samples, as the race detector slows each case.
const thinning = 4
