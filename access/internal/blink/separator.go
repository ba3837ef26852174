package blink

import "github.com/libtp/libtp/access"

// A crowd is a page's entries as they would be with size more bytes for key.
type crowd struct {
	page  *access.Page
	key   []byte
	size  int
	at    int // the key's place
	found bool
}

func crowdOf(p *access.Page, key []byte, size int) crowd {
	at, found := p.Search(key)
	return crowd{p, key, size, at, found}
}

func (c *crowd) len() int {
	if c.found {
		return c.page.Len()
	}
	return c.page.Len() + 1
}

// entry returns a member's key, the room that it takes now, and the room to come.
func (c *crowd) entry(i int) (key []byte, has, needs int) {
	switch {
	case i == c.at && c.found:
		return c.key, c.page.Size(i), c.size
	case i == c.at:
		return c.key, 0, c.size
	case i > c.at && !c.found:
		i--
	}
	return c.page.Key(i), c.page.Size(i), 0
}

// middle returns how many members make up half of the bytes.
func (c *crowd) middle() int {
	half := (Payload(c.page) + c.size) / 2
	for i := range c.len() {
		_, has, needs := c.entry(i)
		if half < (has+needs)/2 {
			return i
		}
		half -= has + needs
	}
	return c.len()
}

// LeafSeparator returns where to divide a leaf that needs size bytes for key, or nil.
// It leaves at least one member on each
// side, so that splitting again and again ends with room for the key.
func LeafSeparator(p *access.Page, key []byte, size int) []byte {
	c := crowdOf(p, key, size)
	if c.at == p.Len() && p.Ascending(c.at) {
		// A load in order leaves the page as it is, and need not weigh its records.
		if separator := shortestAbove(p.Key(c.at-1), key); Payload(p)+len(separator) <= access.Capacity {
			return separator
		}
	}
	stay := c.middle()
	if !c.found && p.Ascending(c.at) {
		stay = max(c.at+1, stay) // as a run in mid-page goes on, it comes to the page's end
	}
	stay = max(min(stay, c.len()-1), 1)
	used := 0
	for i := range stay {
		_, has, _ := c.entry(i)
		used += has
	}
	for ; stay > 0 && stay < c.len(); stay-- {
		last, has, _ := c.entry(stay - 1)
		first, _, _ := c.entry(stay)
		if separator := shortestAbove(last, first); used+len(separator) <= access.Capacity {
			return separator
		}
		used -= has
	}
	return nil
}

// shortestAbove returns the shortest start of high that comes after low.
func shortestAbove(low, high []byte) []byte {
	for i := range high {
		if i == len(low) || low[i] != high[i] {
			return high[:i+1]
		}
	}
	return nil
}

// IndexSeparator returns the key of the entry that moves up, or nil. As a high key it
// takes less room than its entry did.
func IndexSeparator(p *access.Page, key []byte, size int) []byte {
	c := crowdOf(p, key, size)
	up := c.middle()
	if c.at == p.Len() && p.Ascending(c.at) {
		up = c.at
	}
	if up = min(up, p.Len()-1); up < 0 {
		return nil
	}
	return p.Key(up)
}
