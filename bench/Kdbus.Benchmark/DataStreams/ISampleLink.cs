namespace Kdbus.Benchmark.DataStreams;

/// <summary>One end of a two-way link whose samples are written and read in place. It holds one of each at a time.</summary>
internal interface ISampleLink : IDisposable
{
    /// <summary>Whether the other end would get a sample that is published now.</summary>
    bool IsConnected { get; }

    Span<byte> Loan(int size);

    /// <summary>Sends the loan to the other end.</summary>
    void Publish();

    /// <summary>Waits for the other end's next sample, which is valid until <see cref="Release"/>.</summary>
    ReadOnlySpan<byte> Receive();

    void Release();
}
