//go:build race

package kill

// thinning divides the default number of kills, as the race detector slows each case.
const thinning = 2
