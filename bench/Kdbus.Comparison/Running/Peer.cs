using System.Diagnostics;
using System.Runtime.InteropServices;
using Kdbus.Comparison.Contenders;

namespace Kdbus.Comparison.Running;

internal enum PeerRole
{
    Service,
    Client,
}

/// <summary>An order to a client: call with this payload until both the time and the count are reached.</summary>
internal readonly record struct Turn(int Size, TimeSpan Duration, int MinCalls);

/// <summary>
/// This program as a contender's service or client. Both write one byte when they are ready. A client then reads a turn, writes
/// the number of calls it made and, when a byte asks for them, their times: so sending those is not counted as CPU time.
/// </summary>
internal static class Peer
{
    public const string CommandName = "peer";

    public static Child Start(PeerRole role, Contender contender, Stage stage)
    {
        string host = Environment.ProcessPath!;
        string[] self = Path.GetFileName(host) == "dotnet" ? [host, Environment.GetCommandLineArgs()[0]] : [host];
        Child peer = stage.Start([.. self, CommandName, $"{role}", contender.Name, stage.Folder]);
        peer.Output.ReadValue<byte>();
        return peer;
    }

    /// <summary>Blocks on tasks: after an await, waiting for a turn would hold up a thread that a library reads on.</summary>
    public static void Play(PeerRole role, Contender contender, string folder)
    {
        using Stream input = Console.OpenStandardInput(), output = Console.OpenStandardOutput();
        if (role == PeerRole.Service)
        {
            contender.ServeAsync(folder, new Pattern(), ready: () => output.WriteByte(0)).GetAwaiter().GetResult();
            return;
        }

        EchoCall call = contender.ConnectAsync(folder, new Pattern()).GetAwaiter().GetResult();
        output.WriteByte(0);
        var microseconds = new List<float>(capacity: 1 << 20);
        while (true)
        {
            microseconds.Clear();
            Turn turn = input.ReadValue<Turn>();
            TakeTurnAsync(call, turn, microseconds).GetAwaiter().GetResult();
            output.WriteValue(microseconds.Count);
            input.ReadValue<byte>();
            output.Write(MemoryMarshal.AsBytes(CollectionsMarshal.AsSpan(microseconds)));
        }
    }

    public static T ReadValue<T>(this Stream stream) where T : unmanaged
    {
        T value = default;
        stream.ReadExactly(MemoryMarshal.AsBytes(new Span<T>(ref value)));
        return value;
    }

    public static void WriteValue<T>(this Stream stream, T value) where T : unmanaged =>
        stream.Write(MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in value)));

    private static async Task TakeTurnAsync(EchoCall call, Turn turn, List<float> microseconds)
    {
        long now = Stopwatch.GetTimestamp();
        long end = now + (long)(turn.Duration.TotalSeconds * Stopwatch.Frequency);
        while (now < end || microseconds.Count < turn.MinCalls)
        {
            long before = now;
            await call(turn.Size);
            now = Stopwatch.GetTimestamp();
            microseconds.Add((float)((now - before) * 1e6 / Stopwatch.Frequency));
        }
    }
}
