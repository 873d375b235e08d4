using System.Globalization;
using System.Runtime.InteropServices;

namespace Kdbus.TestPeer;

/// <summary>An AF_BUS client that multicasts numbered packets, or writes down those that it receives.</summary>
internal sealed class MulticastRoles : IDisposable
{
    private readonly AfBusSocket _socket = new();
    private Task _work;

    public MulticastRoles(string busPath) => _socket.Connect(busPath);

    public string Play(string[] order)
    {
        if (order is ["finish"])
            _work.GetAwaiter().GetResult();
        else if (order is ["send", string packets])
            _work = Task.Run(() => SendAsync(int.Parse(packets, CultureInfo.InvariantCulture)));
        else if (order is ["receive", string count, string journal])
            _work = Task.Run(() => Receive(int.Parse(count, CultureInfo.InvariantCulture), journal));
        else
            throw new ArgumentException($"Unknown order: {string.Join(' ', order)}");
        return "ok";
    }

    public void Dispose() => _socket.Dispose();

    /// <summary>In all three ways of sending.</summary>
    private async Task SendAsync(int count)
    {
        var everyone = AfBusAddress.Multicast(1);
        foreach (var packets in Enumerable.Range(0, count).Select(n => (ReadOnlyMemory<byte>)BitConverter.GetBytes(n)).Chunk(20))
        {
            _socket.SendTo(everyone, packets[0].Span);
            await _socket.SendToAsync(everyone, packets[1]);
            _socket.SendBatchTo(everyone, packets.AsSpan(2));
        }
    }

    /// <summary>Each entry is the sender's number and the packet's.</summary>
    private void Receive(int count, string journal)
    {
        using var file = new FileStream(journal, FileMode.Append);
        byte[] buffer = new byte[sizeof(int)];
        for (int i = 0; i < count; i++)
            file.Write(MemoryMarshal.AsBytes([(int)_socket.ReceiveFrom(buffer).Source.Client, BitConverter.ToInt32(buffer)]));
    }
}
