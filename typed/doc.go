// Package typed puts Go types on a table's keys and values, so that a program need not
// handle bytes.
//
// A [Key] encodes values so that their bytes sort as they do: [Int], [Uint], [String],
// [Bytes], [Time], and tuples of those by [PairOf] and [TripleOf]. [Derive] makes one for a
// type of your own. A [Codec] encodes values in any way, such as [JSON].
//
// The encodings are part of the stored format, and do not change. The table does not record
// which it was written with: a key or value that does not decode is [ErrDecode].
package typed
