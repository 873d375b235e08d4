namespace Kdbus.Cli.Bench;

/// <summary>The baseline: a bare blocking Unix socket, with one write for each message.</summary>
internal sealed class SocketProbes : IDisposable
{
    private readonly BenchPeer _peer = new(PeerRole.SocketEcho);
    private readonly Pattern _pattern = new();
    private readonly byte[] _request = new byte[Pattern.Size];
    private readonly byte[] _reply = new byte[Pattern.Size];

    public static void Serve()
    {
        var pattern = new Pattern();
        ReadMessages(message =>
        {
            pattern.CheckNext(message);
            if (Pattern.WantsEcho(message))
                BenchPeer.Parent.Write(message);
        });
    }

    /// <summary>Reads as much from the parent at a time as there is, which is the best that a socket can do.</summary>
    public static void ReadMessages(Action<ReadOnlySpan<byte>> take)
    {
        byte[] buffer = new byte[1024 * Pattern.Size];
        while (BenchPeer.Parent.Read(buffer) is { Failed: false, Count: > 0 } read)
        {
            int end = (read.Count + Pattern.Size - 1) / Pattern.Size * Pattern.Size;
            BenchPeer.TryReadAll(BenchPeer.Parent, buffer.AsSpan(read.Count..end));
            for (int start = 0; start < end; start += Pattern.Size)
                take(buffer.AsSpan(start, Pattern.Size));
        }
    }

    public double Call() => Timing.MedianMicroseconds(CallOnce);

    public double Stream() => Timing.Rate(SendSome, CallOnce);

    public void Dispose() => _peer.Dispose();

    private void CallOnce()
    {
        _pattern.WriteNext(_request, wantsEcho: true);
        _peer.Socket.Write(_request);
        BenchPeer.TryReadAll(_peer.Socket, _reply);
        Pattern.CheckEcho(_request, _reply);
    }

    private int SendSome()
    {
        const int Count = 256;
        for (int i = 0; i < Count; i++)
        {
            _pattern.WriteNext(_request);
            _peer.Socket.Write(_request);
        }
        return Count;
    }
}
