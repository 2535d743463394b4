"""What every layer needs: errors, files, threads, typed numbers, coins and inequalities."""
