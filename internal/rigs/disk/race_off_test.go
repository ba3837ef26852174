//go:build !race

package disk

// thinning divides the size of the default samples.
const thinning = 1
