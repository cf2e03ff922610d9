"""A CasADi function called on NumPy arrays with little overhead, for one row or many."""

from typing import Any

import casadi as ca
import numpy as np

WIDEST = 128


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
        results = [np.empty((rows, size)) for size in self._sizes]
        done = 0
        while done < rows:
            width = min(1 << (rows - done).bit_length() - 1, WIDEST)
            run, inputs, outputs = self._buffer(width)
            for target, argument in zip(inputs, arguments):
                target[:] = argument[done : done + width]
            run()
            for result, output in zip(results, outputs):
                result[done : done + width] = output
            done += width
        return results
