// Package hash is the unordered access method: linear hashing, after Litwin (1980).
//
// The record manager puts a keyed hash before every key, with a secret of each table's
// own, so that nobody can choose keys that pile up. A lookup takes the key's bucket from
// that hash, and the bucket's page from a directory, with no search on the way.
//
// # Growth
//
// Each time a page overflows, the table gains one bucket, in a fixed order, by dividing one
// that it has. So it grows in steps of a page, and is never rehashed.
//
// Buckets are numbered by the hash's leading bits, reversed, as in the split-ordered lists
// of Shalev and Shavit (2006). A bucket is then a range of hashes, and dividing it cuts the
// range in two. All pages form one list in the order of their hashes, with high keys and
// right links as in a B-link tree, and the directory only offers ways into it. So a search
// that races a division moves right, and scans, gap locks and snapshots need nothing new.
//
// A page that overflows before its bucket's turn is divided where that bucket will be. When
// the turn comes, the page is already there, and is only entered in the directory.
//
// # Limits
//
// Buckets are never merged, so a table that has been emptied keeps its pages until it is
// compacted. The duplicates of one key share a bucket, whose pages are searched in turn: a
// B-tree suits keys with many thousands of values better.
package hash
