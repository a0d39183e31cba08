int total;

int sum(const int *values, int count) {
    for (int i = 0; i < count; i++)
        total += values[i] / 3;
    return total;
}

int is_negative(char letter) { return letter < 0; }
