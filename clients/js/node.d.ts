/**
 * A `storage` for `Client` in a file, which several processes may share. Each message is synced to
 * the disk before it is sent. The file's folder must exist.
 */
export function fileStorage(path: string | URL): {
  getItem(key: string): string | null;
  setItem(key: string, value: string): void;
  updateItem(key: string, change: (value: string | null) => string | undefined): Promise<void>;
};
