namespace Kdbus.Cli;

internal enum TrafficFormat
{
    None,
    Text,
    Json,
}

/// <summary>Takes the messages of a monitor connection through the filter to the output and the capture.</summary>
internal sealed class TrafficMonitor
{
    private const ulong BacklogNanoseconds = 1_000_000_000;
    private const ulong NanosecondsBetweenReports = 1_000_000_000;

    // Check for drops on a timer: a message that is too large even for an empty pool is dropped without waking us.
    private static readonly TimeSpan DropCheckInterval = TimeSpan.FromSeconds(1);

    private readonly BusConnection _bus;
    private readonly TrafficFilter _filter;
    private readonly TrafficFormat _format;
    private readonly PcapWriter? _capture;
    private long _shown;
    private long _uncaptured;
    private ulong _dropped;
    private ulong _nextReport;

    public TrafficMonitor(BusConnection bus, TrafficFilter filter, TrafficFormat format, PcapWriter? capture)
    {
        (_bus, _filter, _format, _capture) = (bus, filter, format, capture);
        filter.LearnOwners(bus);
    }

    public void Run(long count, CancellationToken stop)
    {
        try
        {
            while (_shown < count)
                ShowNext(DropCheckInterval, stop);
        }
        catch (OperationCanceledException)
        {
            ShowBacklog(count);
        }
        finally
        {
            ReportDrops();
            if (_uncaptured > 0)
                Terminal.WriteLine($"messages left out of the capture because they are not D-Bus: {_uncaptured}");
        }
    }

    /// <summary>
    /// Shows the messages that were queued before an interrupt, for a limited time, so that a busy bus cannot delay the exit.
    /// </summary>
    private void ShowBacklog(long count)
    {
        ulong deadline = Clock.Monotonic + BacklogNanoseconds;
        while (_shown < count && ShowNext(TimeSpan.Zero, CancellationToken.None))
        {
            if (Clock.Monotonic > deadline)
            {
                Terminal.WriteLine("ended with messages still unread");
                return;
            }
        }
    }

    private bool ShowNext(TimeSpan timeout, CancellationToken stop)
    {
        bool hasCome = _bus.TryReceive(out Message message, timeout, stop);
        using (message)
        {
            // Changes of owner may have been among the dropped messages, so list the owners again.
            if (Clock.Monotonic >= _nextReport && ReportDrops())
                _filter.LearnOwners(_bus);
            if (hasCome)
                Show(new MonitoredMessage(message));
        }
        return hasCome;
    }

    private void Show(MonitoredMessage monitored)
    {
        if (!_filter.Passes(monitored))
            return;
        _shown++;
        if (_capture is not null && monitored.DBusForm is not null)
            _capture.Write(monitored.Nanoseconds, monitored.DBusForm);
        else if (_capture is not null)
            _uncaptured++;

        if (_format == TrafficFormat.Json)
            JsonOutput.PrintLine(json => TrafficJson.Write(json, monitored));
        else if (_format == TrafficFormat.Text)
            StandardOutput.WriteLine(TrafficText.Of(monitored));
    }

    private bool ReportDrops()
    {
        ulong fresh = _bus.DroppedMessages - _dropped;
        if (fresh == 0)
            return false;
        (_dropped, _nextReport) = (_dropped + fresh, Clock.Monotonic + NanosecondsBetweenReports);
        Terminal.WriteLine($"messages dropped because the monitor's queue was full: {fresh}");
        if (_format == TrafficFormat.Json)
            JsonOutput.PrintLine(json => TrafficJson.WriteDrops(json, fresh));
        return true;
    }
}
