// Matrices as the service sends them: lists of rows, or compressed columns.

export const shapeOf = (matrix) => matrix.shape ?? [matrix.length, matrix[0]?.length ?? 0];

/** Calls `visit(i, j, value)` for each stored entry, the entries of any one row from left to right. */
export function eachEntry(matrix, visit) {
  if (Array.isArray(matrix)) return matrix.forEach((row, i) => row.forEach((value, j) => visit(i, j, value)));
  const { indptr, indices, values } = matrix;
  for (let j = 0; j + 1 < indptr.length; j++) {
    for (let k = indptr[j]; k < indptr[j + 1]; k++) visit(indices[k], j, values[k]);
  }
}

export function dense(matrix, missing) {
  if (Array.isArray(matrix)) return matrix;
  const rows = Array.from({ length: matrix.shape[0] }, () => Array(matrix.shape[1]).fill(missing));
  eachEntry(matrix, (i, j, value) => (rows[i][j] = value));
  return rows;
}
