//go:build !race

package libtp_test

const raceDetector = false
