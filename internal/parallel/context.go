package parallel

import "context"

// ForContext is like For, but takes a user's setting of workers, and starts no iteration once ctx has ended.
func ForContext(ctx context.Context, workers, n int, body func(i int) error) error {
	return For(Workers(workers), n, func(i int) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		return body(i)
	})
}
