// Package ordered lets parallel tasks write to the same files, in the order of the tasks and in bounded memory.
//
// There is no writing goroutine. The earliest unfinished task writes straight through, from memory that is still in
// its cache; later ones hold their text back, and wait if too much is held.
package ordered

import (
	"context"
	"io"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

const (
	chunkSize     = 256 << 10
	heldPerWorker = 8 << 20
	heldAtMost    = 128 << 20
)

// A Writer takes the text of one task. The task appends rows to Buffer, and calls [Writer.Spill] every so often.
type Writer struct {
	Buffer []byte

	task, out int
	held      []chunk
	stream    *stream
}

type chunk struct {
	out  int
	text []byte
}

type stream struct {
	outs  []io.Writer
	limit int

	mu       sync.Mutex
	moved    sync.Cond       // signalled when turn, held or stopped changes
	turn     int             // the task that may write
	held     int             // bytes of capacity that wait for their turn
	finished map[int][]chunk // the text of tasks that ended before their turn
	spare    [][]byte
	stopped  error
}

// Write runs tasks 0 to n-1 on so many goroutines, and writes their text in that order. Each task starts
// on the first of the outputs.
func Write(ctx context.Context, outs []io.Writer, n, workers int, run func(ctx context.Context, task int, w *Writer) error) error {
	s := &stream{outs: outs, limit: min(workers, heldAtMost/heldPerWorker) * heldPerWorker, finished: map[int][]chunk{}}
	s.moved.L = &s.mu
	group, ctx := errgroup.WithContext(ctx)
	defer context.AfterFunc(ctx, func() { s.update(func() { s.stopped = ctx.Err() }) })()

	var taken atomic.Int64
	for range min(workers, n) {
		group.Go(func() error {
			w := &Writer{stream: s, Buffer: s.buffer()}
			for ctx.Err() == nil {
				if w.task = int(taken.Add(1) - 1); w.task >= n {
					return nil
				}
				if err := run(ctx, w.task, w); err != nil {
					return err
				}
				if err := w.finish(); err != nil {
					return err
				}
			}
			return ctx.Err()
		})
	}
	return group.Wait()
}

// Spill passes the buffer on if it is full.
func (w *Writer) Spill() error {
	if len(w.Buffer) < chunkSize {
		return nil
	}
	return w.pass()
}

// Switch sends the task's further text to another of the outputs.
func (w *Writer) Switch(out int) error {
	err := w.pass()
	w.out = out
	return err
}

// pass writes the buffer if it is the task's turn, and otherwise holds it.
func (w *Writer) pass() error {
	s := w.stream
	s.mu.Lock()
	for s.turn != w.task && s.held >= s.limit && s.stopped == nil {
		s.moved.Wait()
	}
	myTurn, stopped := s.turn == w.task, s.stopped
	s.held += cap(w.Buffer)
	s.mu.Unlock()
	if stopped != nil {
		return stopped
	}

	var err error
	if w.held = append(w.held, chunk{w.out, w.Buffer}); myTurn {
		err = s.write(w.held)
		w.held = w.held[:0]
	}
	w.Buffer = s.buffer()
	return err
}

// finish ends the task. If it had the turn, it also writes for the finished tasks that follow.
func (w *Writer) finish() error {
	if err := w.Switch(0); err != nil {
		return err
	}
	s, task := w.stream, w.task
	s.mu.Lock()
	defer s.mu.Unlock()
	s.finished[task], w.held = w.held, nil
	for ; s.turn == task; task++ {
		chunks, ok := s.finished[task]
		if !ok {
			break
		}
		delete(s.finished, task)
		s.mu.Unlock()
		err := s.write(chunks)
		s.mu.Lock()
		if err != nil {
			return err
		}
		s.turn++
		s.moved.Broadcast()
	}
	return nil
}

// write may be called only for the task whose turn it is.
func (s *stream) write(chunks []chunk) error {
	for _, c := range chunks {
		if _, err := s.outs[c.out].Write(c.text); err != nil {
			return err
		}
		s.update(func() {
			s.held -= cap(c.text)
			s.spare = append(s.spare, c.text[:0])
		})
	}
	return nil
}

func (s *stream) update(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
	s.moved.Broadcast()
}

func (s *stream) buffer() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	last := len(s.spare) - 1
	if last < 0 {
		return make([]byte, 0, chunkSize+chunkSize/4)
	}
	buffer := s.spare[last]
	s.spare = s.spare[:last]
	return buffer
}
