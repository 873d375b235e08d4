using System.Diagnostics;
using System.Globalization;
using Kdbus.Cli.Inspection;
using Kdbus.Protocol;
using Command = System.CommandLine.Command;
using SortKey = Kdbus.Cli.Inspection.SortKey;

namespace Kdbus.Cli;

/// <summary><c>kdbus top</c></summary>
internal static class TopCommand
{
    private const string Keys = "Sort by: m messages, b bytes, f fullness of queue, d denied.  q quits.";

    // The first interval is short, so that the screen does not stay empty for a whole one.
    private static readonly TimeSpan FirstInterval = TimeSpan.FromSeconds(0.2);

    private static readonly Option<string> Seconds = new("--interval")
    {
        Description = "The time between updates, from 0.1 to 3600. Default: 1.",
        HelpName = "SECONDS",
    };

    private static readonly CountOption Count = new()
    {
        Description = "Print this many updates, one below the other, and exit.",
    };

    private static readonly Option<string> Sort = new("--sort")
    {
        Description = "What puts a peer first. Default: messages.",
        HelpName = "messages|bytes|queue|denied",
    };

    public static Command Create()
    {
        var command = new Command(
            "top", "Watch who is sending, whose queue is filling and who was denied.\nExample: kdbus top --sort queue")
        {
            BusOption.Option,
            Seconds,
            Count,
            Sort,
            JsonOutput.Option,
        };
        command.SetAction(Watch);
        return command;
    }

    private static void Watch(ParseResult arguments)
    {
        long? count = Count.From(arguments);
        TimeSpan period = ParsePeriod(arguments.GetValue(Seconds) ?? "1");
        SortKey key = ParseSortKey(arguments.GetValue(Sort));

        using var inspector = new PeerInspector(arguments, "top");
        Snapshot first = inspector.Take();
        if (first.Total is null)
        {
            throw new IOException(
                "Cannot watch the bus: statistics are for its owner and for holders of CAP_IPC_OWNER, on its default endpoint.");
        }
        bool asJson = arguments.GetValue(JsonOutput.Option);
        if (OutputDevice.IsSmartTerminal && count is null && !asJson)
            ShowLive(inspector, first, period, key);
        else
            PrintUpdates(inspector, first, period, count, interval => Print(interval, key, asJson));
    }

    private static TimeSpan ParsePeriod(string text) =>
        double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out double seconds)
        && seconds is >= 0.1 and <= 3600
            ? TimeSpan.FromSeconds(seconds)
            : throw new IOException($"--interval needs a number of seconds from 0.1 to 3600, not '{text}'");

    private static SortKey ParseSortKey(string? word) => word switch
    {
        "messages" or null => SortKey.Messages,
        "bytes" => SortKey.Bytes,
        "queue" => SortKey.Queue,
        "denied" => SortKey.Denied,
        _ => throw new IOException($"--sort takes messages, bytes, queue or denied, not '{word}'"),
    };

    private static void PrintUpdates(PeerInspector inspector, Snapshot last, TimeSpan period, long? count, Action<Interval> print)
    {
        for (long printed = 0; count is null || printed < count; printed++)
        {
            Thread.Sleep(period);
            print(new Interval(last, last = inspector.Take()));
        }
    }

    private static void Print(Interval interval, SortKey key, bool asJson)
    {
        if (asJson)
        {
            JsonOutput.PrintLine(json => interval.WriteTo(json, key));
            return;
        }
        interval.ToTable(key).Print();
        StreamListing.Print(interval.Streams.Sorted(key));
        StandardOutput.WriteLine("");
    }

    private static void ShowLive(PeerInspector inspector, Snapshot last, TimeSpan period, SortKey key)
    {
        Thread.Sleep(period < FirstInterval ? period : FirstInterval);
        var interval = new Interval(last, last = inspector.Take());
        using var screen = new FullScreen();
        while (true)
        {
            Draw(interval, key, inspector.Bus.EndpointPath);
            switch (screen.Wait(period - Stopwatch.GetElapsedTime(last.Time)))
            {
                case null: interval = new Interval(last, last = inspector.Take()); break;
                case 'm': key = SortKey.Messages; break;
                case 'b': key = SortKey.Bytes; break;
                case 'f': key = SortKey.Queue; break;
                case 'd': key = SortKey.Denied; break;
                case FullScreen.Quit: return;
            }
        }
    }

    private static void Draw(Interval interval, SortKey key, string bus)
    {
        (int rows, int width) = OutputDevice.Size;
        string totals = $"Peers: {interval.PeerCount}  Messages/s: {Display.Count(interval.Sent.Messages)}  "
            + $"Bytes/s: {Display.Bytes(interval.Sent.Bytes)}  Denied: {Display.Count(interval.Denied)}  "
            + $"Sorted by {key.ToString().ToLowerInvariant()}";
        List<string> lines = [Fit($"kdbus top: {PeerText.Escape(bus)}"), Fit(totals), Fit(Keys), ""];
        lines.AddRange(StreamListing.Lines(interval.Streams.Sorted(key), rows - lines.Count, width));
        lines.AddRange(interval.ToTable(key).Align(width));
        if (lines.Count > rows)
            lines = [.. lines[..(rows - 1)], Fit($"and {lines.Count - rows + 1} more lines")];
        FullScreen.Show(lines);

        string Fit(string line) => TextWidth.Cut(line, width);
    }
}
