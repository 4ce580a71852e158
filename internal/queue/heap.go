package queue

// An item knows its order and its place in an [ordered].
type item[T any] interface {
	before(T) bool
	setIndex(int)
}

// ordered implements container/heap's interface.
type ordered[T item[T]] []T

func (h *ordered[T]) Len() int           { return len(*h) }
func (h *ordered[T]) Less(i, j int) bool { return (*h)[i].before((*h)[j]) }

func (h *ordered[T]) Swap(i, j int) {
	s := *h
	s[i], s[j] = s[j], s[i]
	s[i].setIndex(i)
	s[j].setIndex(j)
}

func (h *ordered[T]) Push(x any) {
	*h = append(*h, x.(T))
	x.(T).setIndex(len(*h) - 1)
}

func (h *ordered[T]) Pop() any {
	var zero T
	last := len(*h) - 1
	x := (*h)[last]
	(*h)[last] = zero
	*h = (*h)[:last]
	return x
}
