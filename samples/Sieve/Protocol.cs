/// <summary>A worker's first call is empty, and is answered with the memfd. Each later one is a <see cref="Report"/>.</summary>
internal static class Protocol
{
    public const string MasterName = "com.example.Sieve";
}

/// <summary>Numbers to sieve, from the start up to but not including the end. An empty range means that none are left.</summary>
internal readonly record struct NumberRange(int Start, int End)
{
    public int Length => End - Start;
}

/// <summary>The primes counted in the last range, and a request for the next.</summary>
internal readonly record struct Report(NumberRange Range, int Primes);
