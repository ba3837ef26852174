//go:build !race

package kill

// thinning divides the default number of kills.
const thinning = 1
