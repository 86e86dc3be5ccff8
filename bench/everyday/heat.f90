! SPDX-License-Identifier: MIT
! Heat spreading over a plate, in static arrays.
program heat
  implicit none
  integer, parameter :: n = nint(3500 * sqrt(real(SCALE))), steps = 4
  real(8), save :: now(n, n), next(n, n), conductivity(n, n)
  integer :: i, j, step

  do j = 1, n
    do i = 1, n
      now(i, j) = mod(i * j, 97)
      conductivity(i, j) = 0.1d0 + mod(i + j, 7) / 70d0
    end do
  end do
  do step = 1, steps
    do j = 2, n - 1
      do i = 2, n - 1
        next(i, j) = now(i, j) + conductivity(i, j) * &
          (now(i - 1, j) + now(i + 1, j) + now(i, j - 1) + now(i, j + 1) - 4 * now(i, j))
      end do
    end do
    now(2:n - 1, 2:n - 1) = next(2:n - 1, 2:n - 1)
  end do
  print '(f20.3)', sum(now)
end program
