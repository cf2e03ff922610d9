"""A CasADi function called on NumPy arrays with little overhead, for one row or many."""

from typing import Any

import casadi as ca
import numpy as np

WIDEST = 128


def beside(*tables: np.ndarray) -> np.ndarray:
    """As np.hstack, whose checks cost more than the work does here."""
    return np.concatenate(tables, 1)


class Kernel:
    """Inputs and outputs have a row for each evaluation. A sparse output gives its nonzeros."""

    def __init__(self, inputs: list[ca.SX], outputs: list[ca.SX]) -> None:
        self.function = ca.Function("kernel", inputs, outputs)
        self._sizes = [output.nnz() for output in outputs]
        self._buffers: dict[int, Any] = {}

    def _buffer(self, width: int) -> Any:
        if width not in self._buffers:
            mapped = self.function.map(width) if width > 1 else self.function
            buffer, run = mapped.buffer()
            inputs = [np.zeros((width, self.function.nnz_in(i))) for i in range(mapped.n_in())]
            outputs = [np.zeros((width, size)) for size in self._sizes]
            for arrays, attach in ((inputs, buffer.set_arg), (outputs, buffer.set_res)):
                for index, array in enumerate(arrays):
                    if array.size:
                        attach(index, array.data)
            self._buffers[width] = run, inputs, outputs, buffer, mapped
        return self._buffers[width][:3]

    def __call__(self, *arguments: np.ndarray) -> list[np.ndarray]:
        rows = len(arguments[0])
        if rows > WIDEST or rows.bit_count() != 1:
            return self._in_parts(rows, arguments)
        run, inputs, outputs = self._buffer(rows)
        for target, argument in zip(inputs, arguments):
            target[...] = argument
        run()
        return [output.copy() for output in outputs]

    def _in_parts(self, rows: int, arguments: tuple[np.ndarray, ...]) -> list[np.ndarray]:
        """Widths are powers of two, so that few buffers serve any number of rows."""
        results = [np.empty((rows, size)) for size in self._sizes]
        done = 0
        while done < rows:
            part = slice(done, done + min(1 << (rows - done).bit_length() - 1, WIDEST))
            for result, output in zip(results, self(*(argument[part] for argument in arguments))):
                result[part] = output
            done = part.stop
        return results
