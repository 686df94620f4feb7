/* Prints the entries of a matrix's square, and the best seconds of MatMatMult. Usage: petsc FILE, in PETSc's binary form. */
#include <petscmat.h>

int main(int argc, char **argv) {
  Mat matrix, square;
  PetscViewer file;
  MatInfo info;
  double best = 1e30, work = 0;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, argv[1], FILE_MODE_READ, &file));
  PetscCall(MatCreate(PETSC_COMM_WORLD, &matrix));
  PetscCall(MatLoad(matrix, file));
  for (int call = 0; call < 200 && (call < 2 || work < 2e7); call++) {
    PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
    double start = MPI_Wtime();
    PetscCall(MatMatMult(matrix, matrix, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &square));
    PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
    best = PetscMin(best, MPI_Wtime() - start);
    PetscCall(MatGetInfo(square, MAT_GLOBAL_SUM, &info));
    PetscCall(MatDestroy(&square));
    work += info.nz_used;
  }
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%.0f %g\n", info.nz_used, best));
  return PetscFinalize();
}
