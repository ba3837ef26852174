package shm

import "unsafe"

// A Link is the field by which a T hangs in one List at a time.
type Link[T any] struct{ next, prev Ref[T] }

// A List is a doubly linked list of Ts in the heap. Its user provides the latch.
type List[T any] struct{ first, last Ref[T] }

// Empty reports whether the list has no element.
func (l *List[T]) Empty() bool { return l.first == 0 }

// Links operates on the lists that run through one Link field of T.
type Links[T any] struct {
	heap  Heap
	field uintptr
}

// LinksOf returns the Links for the field that the function picks.
func LinksOf[T any](h Heap, field func(*T) *Link[T]) Links[T] {
	t := new(T)
	return Links[T]{h, uintptr(unsafe.Pointer(field(t))) - uintptr(unsafe.Pointer(t))}
}

func (k *Links[T]) link(t *T) *Link[T] { return (*Link[T])(unsafe.Add(unsafe.Pointer(t), k.field)) }

func (k *Links[T]) at(r Ref[T]) *T {
	if r == 0 {
		return nil
	}
	return r.In(k.heap)
}

// First returns the first element, or nil.
func (k *Links[T]) First(l *List[T]) *T { return k.at(l.first) }

// Last returns the last element, or nil.
func (k *Links[T]) Last(l *List[T]) *T { return k.at(l.last) }

// Next returns the element after t, or nil.
func (k *Links[T]) Next(t *T) *T { return k.at(k.link(t).next) }

// Prev returns the element before t, or nil.
func (k *Links[T]) Prev(t *T) *T { return k.at(k.link(t).prev) }

// PushBack adds t at the end.
func (k *Links[T]) PushBack(l *List[T], t *T) { k.InsertBefore(l, t, nil) }

// InsertBefore adds t in front of next, or at the end if next is nil.
func (k *Links[T]) InsertBefore(l *List[T], t, next *T) {
	ref, link, back := RefOf(k.heap, t), k.link(t), &l.last
	link.next = 0
	if next != nil {
		link.next, back = RefOf(k.heap, next), &k.link(next).prev
	}
	link.prev, *back = *back, ref
	if link.prev == 0 {
		l.first = ref
	} else {
		k.link(link.prev.In(k.heap)).next = ref
	}
}

// Remove takes t, which must be an element, out of the list.
func (k *Links[T]) Remove(l *List[T], t *T) {
	link := k.link(t)
	if link.prev == 0 {
		l.first = link.next
	} else {
		k.link(link.prev.In(k.heap)).next = link.next
	}
	if link.next == 0 {
		l.last = link.prev
	} else {
		k.link(link.next.In(k.heap)).prev = link.prev
	}
}
