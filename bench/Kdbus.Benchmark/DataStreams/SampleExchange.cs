using System.Runtime.InteropServices;

namespace Kdbus.Benchmark.DataStreams;

/// <summary>What both ends do with the bytes of a sample.</summary>
internal enum SampleWork
{
    /// <summary>The client writes every byte. The service checks every byte, and answers with the first 64.</summary>
    EveryByte,

    /// <summary>Neither end touches the sample. The answer has its length.</summary>
    Untouched,
}

/// <summary>
/// The work that is timed on every <see cref="ISampleLink"/>: a sample goes to a service, and 64 bytes come back. An instance is
/// the client, and <see cref="Serve"/> the service. Between turns the service waits on its socket, so that one which polls takes
/// no core from the others.
/// </summary>
internal sealed class SampleExchange
{
    public const int FrameSize = 8 << 20;

    private const int AnswerSize = PayloadPattern.SmallSize;
    private const int EndOfTurnSize = 1;
    private const int LeadInSamples = 10;
    private const int CountedSamples = 10_000;

    private readonly PayloadPattern _pattern = new();
    private readonly ISampleLink _link;
    private readonly StreamSocket _service;

    /// <summary>Waits until both ends are connected.</summary>
    public SampleExchange(ISampleLink link, StreamSocket service)
    {
        (_link, _service) = (link, service);
        WaitUntilConnected(link);
        service.Read<bool>();
    }

    /// <summary>Answers samples in each turn, and then reports the bytes that it allocated, until the socket is closed.</summary>
    public static void Serve(ISampleLink link, StreamSocket client)
    {
        var pattern = new PayloadPattern();
        WaitUntilConnected(link);
        client.WriteValue(true);
        while (client.TryRead(out SampleWork work))
        {
            long before = AllocatedBytes();
            while (link.Receive() is { Length: not EndOfTurnSize } sample)
                Answer(link, sample, work, pattern);
            link.Release();
            client.WriteValue(AllocatedBytes() - before);
        }
    }

    /// <summary>Takes one turn, and returns the median time from the loan of a sample to the check of its answer.</summary>
    public double Microseconds(int size, SampleWork work = SampleWork.EveryByte)
    {
        _service.WriteValue(work);
        Exchange(size, work, LeadInSamples);
        double median = Timing.MedianMicroseconds(() => Exchange(size, work));
        EndTurn();
        return median;
    }

    /// <summary>Measures the managed memory that each process allocates for a small sample and its answer, once warm.</summary>
    public (double Client, double Service) AllocatedPerSample()
    {
        CountedTurn();
        return CountedTurn();

        (double, double) CountedTurn()
        {
            _service.WriteValue(SampleWork.EveryByte);
            long before = AllocatedBytes();
            Exchange(PayloadPattern.SmallSize, SampleWork.EveryByte, CountedSamples);
            return ((double)(AllocatedBytes() - before) / CountedSamples, (double)EndTurn() / CountedSamples);
        }
    }

    private static long AllocatedBytes() => GC.GetTotalAllocatedBytes(precise: true);

    private static void WaitUntilConnected(ISampleLink link)
    {
        if (!SpinWait.SpinUntil(() => link.IsConnected, BusyWait.Timeout))
            throw BusyWait.TimedOut();
    }

    private static void Answer(ISampleLink link, ReadOnlySpan<byte> sample, SampleWork work, PayloadPattern pattern)
    {
        if (work == SampleWork.EveryByte)
        {
            pattern.CheckNext(sample);
            sample[..AnswerSize].CopyTo(link.Loan(AnswerSize));
        }
        else
        {
            MemoryMarshal.Write(link.Loan(AnswerSize), sample.Length);
        }

        // Released first, so that the client's next loan can have the same buffer.
        link.Release();
        link.Publish();
    }

    private void Exchange(int size, SampleWork work, int count = 1)
    {
        for (int i = 0; i < count; i++)
        {
            Span<byte> sample = _link.Loan(size);
            if (work == SampleWork.EveryByte)
                _pattern.WriteNext(sample);
            _link.Publish();

            ReadOnlySpan<byte> answer = _link.Receive();
            if (work == SampleWork.EveryByte)
                _pattern.CheckStart(answer);
            else if (MemoryMarshal.Read<int>(answer) != size)
                throw new IOException($"A sample of {size} bytes arrived with {MemoryMarshal.Read<int>(answer)}.");
            _link.Release();
        }
    }

    /// <summary>Returns the bytes that the service allocated during the turn.</summary>
    private long EndTurn()
    {
        _link.Loan(EndOfTurnSize);
        _link.Publish();
        return _service.Read<long>();
    }
}
