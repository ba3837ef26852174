// Package btree is the ordered access method: a B-link tree, after Lehman and Yao
// (1981).
//
// Every page has a high key and a link to its right sibling. A search holds nothing
// on the way down. If a page has split since its parent was read, the key is at or
// past its high key, and the search moves right.
//
// # Departures from the paper
//
// The paper splits a page and then, as a second step, tells the parent. Here both
// are one atomic action, and a parent that lacks room is split first. The paper
// needed two steps because it could write only one page atomically, and a log
// record can change several. So no failure leaves an unfinished split for later
// writers to detect and finish. The price is that the parent is latched for the few
// microseconds of the split.
//
// The paper never frees a page. Here a page that is empty, or nearly, is merged with
// a sibling under the same parent, the right one into the left, in one action. A
// page's lower bound therefore never changes while it lives. A search that arrives
// at a freed page learns so from the record manager, and starts again.
//
// There are no left links. A backward step that leaves its page descends again for
// the greatest key below, which costs one descent for a page of records, and spares
// splits and merges a fourth page and a race.
//
// The root stays where it is. It grows by moving its contents down to a new page,
// and shrinks by taking those of its only child.
//
// # Splitting
//
// A page is split in the middle by bytes, counting the new record. Where the latest
// inserts have been ascending it is split at the new record instead, so that a load
// in order fills its pages. A separator is as short as will divide the two halves.
//
// # Pages
//
// A page's fence is its high key, which is empty for the last page of a level. Its
// link is its right sibling. In an index page, aux is the first child, and each
// entry is a further child with its lower bound.
package btree
