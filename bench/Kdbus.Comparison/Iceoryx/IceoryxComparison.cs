using Kdbus.Benchmark.DataStreams;
using Kdbus.Comparison.Reporting;
using Kdbus.Comparison.Running;

namespace Kdbus.Comparison.Iceoryx;

/// <summary>Times the same exchange of samples on data streams and on iceoryx, and makes a table of it.</summary>
internal static class IceoryxComparison
{
    // iceoryx has fixed paths in /tmp and /dev/shm, so it gets empty ones. This program's folder, $1, may be below /tmp, and
    // is mounted again from the working directory.
    private const string WithPrivateFolders = """
        cd "$1" && mount -t tmpfs none /tmp && mount -t tmpfs none /dev/shm &&
        mkdir -p "$1" && mount --no-canonicalize --bind . "$1" && shift && TMPDIR=/tmp exec "$@"
        """;

    private static readonly TimeSpan TurnTimeout = TimeSpan.FromSeconds(30);

    // iceoryx has no way to wait that polls first and then sleeps, so our default is set against its faster way.
    private static readonly Row[] Rows =
    [
        new("64 bytes, polling", PayloadPattern.SmallSize, WaitMode.Polling, WaitMode.Polling),
        new("64 bytes, sleeping", PayloadPattern.SmallSize, WaitMode.Sleeping, WaitMode.Sleeping),
        new("64 bytes, our defaults against polling", PayloadPattern.SmallSize, WaitMode.Default, WaitMode.Polling),
        new("8 MiB, polling", SampleExchange.FrameSize, WaitMode.Polling, WaitMode.Polling),
        new("8 MiB, sleeping", SampleExchange.FrameSize, WaitMode.Sleeping, WaitMode.Sleeping),
        new("8 MiB, our defaults against polling", SampleExchange.FrameSize, WaitMode.Default, WaitMode.Polling),
    ];

    public static string Run(string kdbusPath, bool quick, CancellationToken stop)
    {
        SampleCase[] cases = [.. Rows.SelectMany(row => new[] { row.Ours, row.Theirs }).Distinct()];
        using var workspace = new Workspace(kdbusPath);
        try
        {
            StreamSocket client = workspace.StartPeer([IceoryxPeer.ClientCommand], PrivateNamespace()).Socket;
            double[] medians = Timing.MediansInTurns(
                [.. cases.Select(Func<double> (turn) => () => TakeTurn(client, turn, stop))],
                quick ? Rounds.Quick : new Rounds(WarmUp: 3, Timed: 11));
            return Table(cases.Zip(medians).ToDictionary());
        }
        catch (IOException error)
        {
            throw workspace.Fail("The comparison with iceoryx", error);
        }
    }

    private static string[] PrivateNamespace()
    {
        string[] privilege = Environment.IsPrivilegedProcess ? [] : ["--map-current-user", "--keep-caps"];
        return
        [
            InstalledPrograms.Find("unshare"), "--mount", .. privilege,
            "sh", "-c", WithPrivateFolders, "sh", AppContext.BaseDirectory,
        ];
    }

    private static double TakeTurn(StreamSocket client, SampleCase turn, CancellationToken stop)
    {
        stop.ThrowIfCancellationRequested();
        client.WriteValue(turn);
        return client.WaitUntilReadable(TurnTimeout) ? client.Read<double>() : throw new IOException($"{turn} did not end.");
    }

    private static string Table(Dictionary<SampleCase, double> times)
    {
        return MarkdownTable.Write(["Round trip, µs", "Kdbus.NET", "iceoryx", "Ratio"], Array.ConvertAll(Rows, Cells));

        string[] Cells(Row row)
        {
            (double ours, double theirs) = (times[row.Ours], times[row.Theirs]);
            return [row.Name, Labels.Number(ours), Labels.Number(theirs), Labels.Number(ours / theirs)];
        }
    }

    private sealed record Row(string Name, int Size, WaitMode OurMode, WaitMode TheirMode)
    {
        public SampleCase Ours => new(Transport.Kdbus, OurMode, Size);

        public SampleCase Theirs => new(Transport.Iceoryx, TheirMode, Size);
    }
}
