// Package defaults has the default settings that more than one package must know. They are
// tuning, which a release may change, so no public package exports them.
package defaults

// CheckpointVolume is how many bytes are logged between checkpoints.
const CheckpointVolume = 64 << 20
