using Kdbus.Peers;

namespace Kdbus.Connection;

/// <summary>
/// Asks the bus who a peer was when it connected, and remembers the answer, even if it is null. The bus never reuses an ID, so
/// an answer cannot come to describe another peer.
/// </summary>
internal sealed class PeerCredentials(BusConnection connection)
{
    private const int RememberedPeers = 8192;

    private readonly Lock _lock = new();
    private readonly RecentPeers<Task<CredentialsAtConnect?>> _answers = new(RememberedPeers);

    /// <summary>Gets the answer for a peer. A blocking call has finished when it returns.</summary>
    public ValueTask<CredentialsAtConnect?> GetAsync(ConnectionId peer, bool blocking)
    {
        if (peer == ConnectionId.None)
            return default;

        TaskCompletionSource<CredentialsAtConnect?> answer;
        lock (_lock)
        {
            // A thread that blocks does not wait for another's query, whose completion may need the thread pool.
            if (_answers.TryGet(peer, out Task<CredentialsAtConnect?>? known)
                && (known.IsCompletedSuccessfully || !(blocking || known.IsCompleted)))
            {
                return new(known);
            }
            answer = new(TaskCreationOptions.RunContinuationsAsynchronously);
            _answers.Set(peer, answer.Task);
        }
        _ = AskAsync(peer, answer, blocking);
        return new(answer.Task);
    }

    private async Task AskAsync(ConnectionId peer, TaskCompletionSource<CredentialsAtConnect?> answer, bool blocking)
    {
        const MetadataKinds Wanted = MetadataKinds.Credentials | MetadataKinds.ProcessIds;
        try
        {
            Metadata found = (await connection.GetPeerInfoAsync(peer, Wanted, blocking).ConfigureAwait(false)).Metadata;
            answer.SetResult(found.Credentials is Credentials ids
                ? new CredentialsAtConnect(ids.EffectiveUserId, ids.EffectiveGroupId, found.ProcessIds?.ProcessId ?? 0)
                : null);
        }
        catch (BusException error) when (error.Errno == Errno.ENXIO)
        {
            answer.SetResult(null);
        }
        catch (Exception error)
        {
            answer.SetException(error);
        }
    }
}
