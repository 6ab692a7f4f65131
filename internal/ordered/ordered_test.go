package ordered

import (
	"bytes"
	"context"
	"errors"
	"io"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestTextComesInTaskOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rows := rapid.SliceOfN(rapid.IntRange(0, 6), 0, 12).Draw(t, "rows")
		row := func(task, i int) []byte { return bytes.Repeat([]byte{byte(16*task + i)}, chunkSize/3) }
		var got, want, gotIndex, wantIndex bytes.Buffer
		for task, n := range rows {
			wantIndex.WriteByte(byte(task))
			for i := range n {
				want.Write(row(task, i))
			}
		}
		err := Write(t.Context(), []io.Writer{&got, &gotIndex}, len(rows), rapid.IntRange(1, 8).Draw(t, "workers"),
			func(_ context.Context, task int, w *Writer) error {
				for i := range rows[task] {
					w.Buffer = append(w.Buffer, row(task, i)...)
					runtime.Gosched()
					if err := w.Spill(); err != nil {
						return err
					}
				}
				err := w.Switch(1)
				w.Buffer = append(w.Buffer, byte(task))
				return err
			})
		if err != nil || !bytes.Equal(got.Bytes(), want.Bytes()) || gotIndex.String() != wantIndex.String() {
			t.Fatalf("got %d bytes and %v, want the %d bytes of a serial run", got.Len(), err, want.Len())
		}
	})
}

// While the first task is slow, an endless second one must wait; when the first fails, the second must be let go.
func TestLaterTasksWaitAndAreReleasedByAFailure(t *testing.T) {
	var produced atomic.Int64
	failure := errors.New("failure")
	err := Write(t.Context(), []io.Writer{io.Discard}, 2, 2, func(_ context.Context, task int, w *Writer) error {
		if task == 0 {
			time.Sleep(100 * time.Millisecond)
			return failure
		}
		for {
			w.Buffer = w.Buffer[:chunkSize]
			produced.Add(chunkSize)
			if err := w.Spill(); err != nil {
				return err
			}
		}
	})
	if !errors.Is(err, failure) || produced.Load() > 2*heldPerWorker+chunkSize {
		t.Errorf("got %v after %d bytes", err, produced.Load())
	}
}

func TestWriteErrorEndsTheRun(t *testing.T) {
	reader, writer := io.Pipe()
	reader.Close()
	err := Write(t.Context(), []io.Writer{writer}, 1000, 4, func(_ context.Context, _ int, w *Writer) error {
		w.Buffer = append(w.Buffer, 'x')
		return nil
	})
	if !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v", err)
	}
}
