using Kdbus.Events;
using Kdbus.Transport;

namespace Kdbus.Memory;

/// <summary>
/// A connection's read-only pool. It can be replaced with a new memfd, which is the only way to free the pages that a burst has
/// touched.
/// </summary>
internal sealed class Pool
{
    private const string MapAction = "map the pool";

    private readonly Channel _channel;
    private readonly ulong _signalsStart;
    private readonly Lock _lock = new();
    private SafeFileHandle? _prepared;
    private bool _isRetired;

    public Pool(Channel channel, SafeFileHandle memfd, long size, long signalsStart)
    {
        (_channel, _signalsStart) = (channel, (ulong)signalsStart);
        Memory = AddressRanges.Rent(size, MapAction);
        AddressRanges.Checked(Memory, MapOver(memfd), MapAction);
        channel.Completions.PoolSwitched = OnSwitched;
    }

    public Mapping Memory { get; }

    /// <summary>Whether a slice lies so far into its area, that of signals or the main one, as to show a burst.</summary>
    public bool IsOfBurst(ulong offset, ulong size) =>
        (offset < _signalsStart ? offset : offset - _signalsStart) + size > BurstTimer.BurstBytes;

    public async ValueTask<bool> TryRenewAsync()
    {
        Outcome prepared = await RunAsync(Operation.PreparePool).ConfigureAwait(false);
        if (prepared.Handles is not [SafeFileHandle memfd])
            return false;
        using (memfd)
        {
            _prepared = memfd;
            return (await RunAsync(Operation.SwitchPool).ConfigureAwait(false)).Refusal == Refusal.None;
        }
    }

    public void Retire()
    {
        lock (_lock)
        {
            if (!_isRetired)
                AddressRanges.Return(Memory);
            _isRetired = true;
        }
    }

    private ValueTask<Outcome> RunAsync(Operation operation) =>
        _channel.Commands.RunAsync<byte>(new Submission { Operation = operation }, null, blocking: false);

    private void OnSwitched()
    {
        lock (_lock)
        {
            // If the new pool cannot be mapped, no later message can be read.
            if (!_isRetired && !_channel.IsClosed && MapOver(_prepared!).Failed)
                _channel.Socket.ShutDownSending();
        }
    }

    private SystemResult MapOver(SafeFileHandle memfd) =>
        Memory.ReplaceWithFile(memfd.AsDescriptor(), 0, Protection.Read);
}
