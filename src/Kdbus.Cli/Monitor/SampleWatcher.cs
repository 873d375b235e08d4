namespace Kdbus.Cli;

/// <summary>Takes the samples of a subscriber to the output, from one publisher after another, and reports its losses.</summary>
internal sealed class SampleWatcher(StreamSubscriber subscriber, int maxBytes, SamplePrinter printer)
{
    private const ulong BacklogNanoseconds = 1_000_000_000;
    private const ulong NanosecondsBetweenReports = 1_000_000_000;

    // Samples can be lost without another one coming, as when their publisher loses its right.
    private static readonly TimeSpan LossCheckInterval = TimeSpan.FromSeconds(0.25);

    private long _shown;
    private ulong _lost;
    private ulong _nextReport;

    public void Run(long count, CancellationToken stop)
    {
        while (_shown < count && !stop.IsCancellationRequested)
            ShowNext(LossCheckInterval);

        // What was queued before an interrupt is still shown, but a busy publisher cannot delay the exit for long.
        ulong deadline = Clock.Monotonic + BacklogNanoseconds;
        for (bool hasMore = true; hasMore && _shown < count && Clock.Monotonic < deadline;)
            hasMore = ShowNext(TimeSpan.Zero);
        ReportLosses();
    }

    private bool ShowNext(TimeSpan timeout)
    {
        SampleExcerpt? sample = Take(timeout);
        if (Clock.Monotonic >= _nextReport)
            ReportLosses();
        if (sample is null)
            return false;
        printer.Print(sample);
        _shown++;
        return true;
    }

    private SampleExcerpt? Take(TimeSpan timeout)
    {
        try
        {
            if (!subscriber.TryReceive(out StreamSample sample, timeout))
                return null;
            using (sample)
                return SampleExcerpt.Of(sample, maxBytes);
        }
        catch (BusException corrupt) when (corrupt.Errno == Errno.EBADMSG)
        {
            // The subscription goes on with the next publisher.
            Terminal.WriteLine(corrupt.Message);
            return null;
        }
    }

    private void ReportLosses()
    {
        // The publisher writes the count, so it may even go down.
        ulong lost = subscriber.LostSamples;
        if (lost > _lost)
        {
            printer.PrintLoss(lost - _lost);
            _nextReport = Clock.Monotonic + NanosecondsBetweenReports;
        }
        _lost = lost;
    }
}
